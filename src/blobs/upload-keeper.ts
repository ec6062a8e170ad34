import { readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { detached } from '../base/detached.js';
import { clearInterval, monotonicNow, setInterval, wallClock } from '../base/timers.js';
import { SluiceError } from '../index.js';
import type { BlobTables, UploadRecord } from './blob-tables.js';

const TICK_MS = 5_000;
/** Tending reads the record of every upload, so a burst of new ones must not each do it. */
const RECENT_MS = 100;
const RENEWAL_MS = 60_000;
/** How long an uploader may be silent when nothing else tells whether it is alive. */
const LEASE_MS = 60 * RENEWAL_MS;

/** Upkeep has nothing to do in such a store. */
const UNWRITABLE = ['SLUICE_READ_ONLY', 'SLUICE_SUPERSEDED', 'SLUICE_CLOSED', 'SLUICE_DROPPED'];

let thisHost: string | undefined;

/** Containers on one machine may share a name and still number their processes apart. */
function host(): string {
  try {
    return (thisHost ??= `${hostname()} ${readlinkSync('/proc/self/ns/pid')}`);
  } catch {
    return (thisHost = hostname());
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}

/**
 * Shows others that this thread's uploads are alive, and reclaims those of anyone that are not.
 * A wrong verdict loses no data: an upload counts its parts in the commit that finishes it.
 */
export class UploadKeeper {
  private readonly own = new Set<string>();
  private readonly reclaiming = new Set<string>();
  private readonly collected = new FinalizationRegistry<string>((id) => void this.discard(id));
  private tendedAt = -Infinity;
  private readonly timer = detached(() => setInterval(() => this.tend(), TICK_MS).unref());

  constructor(private readonly tables: BlobTables) {}

  /** The record of an upload of this thread, as of now. */
  static record(key: Buffer, metadata: unknown): UploadRecord {
    return { key, metadata, pid: process.pid, host: host(), renewed: wallClock.now() };
  }

  /** Keeps the upload from being reclaimed until it is released, or its stream is collected. */
  hold(id: string, stream: object): void {
    // The threads of a process share this lock, which is freed when its thread closes or ends.
    this.tables.uploads.tryLock(id);
    this.own.add(id);
    this.collected.register(stream, id);
  }

  release(id: string): void {
    const { uploads } = this.tables;
    if (this.own.delete(id) && uploads.status !== 'closed') uploads.unlock(id);
  }

  /** Removes what an upload of this thread has written, unless it was released. It never rejects. */
  async discard(id: string): Promise<void> {
    if (!this.own.has(id)) return;
    const { tables } = this;
    await this.upkeep(() => tables.uploads.transaction(() => tables.removeUpload(id)));
    this.release(id);
  }

  /** Renews the records that are due, and reclaims abandoned uploads. */
  tend(): void {
    const { uploads } = this.tables;
    if (uploads.status !== 'open') return clearInterval(this.timer);
    this.tendedAt = monotonicNow();
    void this.upkeep(() => {
      const work = [...uploads.getRange()].map(({ key: id, value: record }) =>
        this.own.has(id) ? this.renew(id, record) : this.reclaim(id, record),
      );
      return Promise.all(work);
    });
  }

  tendUnlessRecent(): void {
    if (monotonicNow() - this.tendedAt > RECENT_MS) this.tend();
  }

  private async renew(id: string, { renewed }: UploadRecord): Promise<void> {
    if (wallClock.now() - renewed < RENEWAL_MS) return;
    const { uploads } = this.tables;
    // Unlike `update`, a transaction is not refused when a failed callback has caused this work.
    await uploads.transaction(() => {
      const record = uploads.get(id);
      if (record) void uploads.put(id, { ...record, renewed: wallClock.now() });
    });
  }

  private async reclaim(id: string, seen: UploadRecord): Promise<void> {
    if (this.reclaiming.has(id) || !this.isAbandoned(id, seen)) return;
    const { tables } = this;
    this.reclaiming.add(id);
    try {
      await tables.uploads.transaction(() => {
        const record = tables.uploads.get(id);
        if (record && this.isAbandoned(id, record)) tables.removeUpload(id);
      });
    } finally {
      this.reclaiming.delete(id);
    }
  }

  private isAbandoned(id: string, record: UploadRecord): boolean {
    if (record.host === host()) {
      if (record.pid === process.pid) return !this.tables.uploads.hasLock(id);
      if (!isRunning(record.pid)) return true;
    }
    // A running process may have closed the store, or have been given the id of a dead one.
    return wallClock.now() - record.renewed > LEASE_MS;
  }

  /** No caller waits for this work, and what fails is tried again at a later tick. */
  private async upkeep(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (error instanceof SluiceError && UNWRITABLE.includes(error.code)) return;
      process.emitWarning(error as Error);
    }
  }
}
