/*
 * Asking the journal for news takes a system call, which in short event turns costs as much as the
 * read that follows. An opener that finds no other writer may leave it out for a millisecond, since a
 * writer that comes meanwhile waits that long before its first append.
 *
 * Both sides say so with shared locks on one byte each of `writer.turn`, and keep them until they close.
 */
import { closeSync } from 'node:fs';
import { sleepSync } from '../base/sleep.js';
import { monotonicNow } from '../base/timers.js';
import { FileLock, type LockFile, openLockFile } from '../locks/file-lock.js';
import { kernelLocks, type LockRange } from '../locks/kernel-locks.js';
import { throwUnlessOutOfRoom } from '../locks/turn-file.js';
import type { Folder } from './folder.js';

/** In milliseconds. */
export const LEASE = 1;
/** A lock that is refused costs several refreshes, so after that nobody asks for this long. */
const PAUSE = 200;
/** How long a writer waits for a reader that was stopped in the middle of asking. */
const PATIENCE = 10;
/** A lease pays off only for this many turns or more, so it is asked for after as many in its time. */
const MIN_TURNS = 8;

const WRITERS: LockRange = { offset: 64, length: 1 };
const HOLDERS: LockRange = { offset: 65, length: 1 };

/** Elsewhere a lock cannot change its mode without being let go for a moment. */
const locks = process.platform === 'linux' ? kernelLocks : undefined;

/** One opener's side of the agreement, as a reader and as a writer. */
export class ReadLease {
  private file: LockFile | undefined;
  private isWriter = false;
  private isHolder = false;
  private expires = 0;
  /** The turns that were counted since then. It lies ahead during a pause. */
  private countingSince = 0;
  private turns = 0;

  constructor(private readonly folder: Folder) {}

  /** Whether no other opener can have appended since the journal was read after `request`. */
  get isValid(): boolean {
    return this.expires > 0 && monotonicNow() < this.expires;
  }

  /** Call it before reading the journal. Returns whether it was granted. */
  request(): boolean {
    if (!locks) return false;
    const now = monotonicNow();
    const isRenewal = now < this.expires + LEASE;
    this.expires = 0;
    if (!isRenewal && !this.countTurn(now)) return false;
    if (this.isAlone()) this.expires = now + LEASE;
    else this.countingSince = now + PAUSE;
    return this.expires > 0;
  }

  /** Call it before appending. The first call waits until the leases of other openers have run out. */
  beforeWriting(): void {
    if (!locks || this.isWriter) return;
    const deadline = monotonicNow() + PATIENCE;
    while (!(this.isWriter = this.lock('shared', WRITERS))) {
      if (!this.file?.writable || monotonicNow() >= deadline) break;
      sleepSync(LEASE / 10);
    }
    if (this.isWriter && this.isOnly(HOLDERS, this.isHolder)) return;
    for (const end = monotonicNow() + LEASE; monotonicNow() < end;) sleepSync(LEASE / 4);
  }

  close(): void {
    const fd = this.file?.fd;
    this.file = { writable: false };
    this.expires = 0;
    if (fd !== undefined) closeSync(fd);
  }

  private countTurn(now: number): boolean {
    if (now < this.countingSince) return false;
    if (now - this.countingSince > LEASE) {
      this.countingSince = now;
      this.turns = 0;
    }
    return ++this.turns >= MIN_TURNS;
  }

  private isAlone(): boolean {
    this.isHolder ||= this.lock('shared', HOLDERS);
    // A writer of release 0.1.0 would not wait.
    return (
      this.isHolder && this.isOnly(WRITERS, this.isWriter) && !FileLock.hasOlderOpeners(this.folder)
    );
  }

  /** Whether no other opener has this byte. This one's own lock on it, if it has one, stays. */
  private isOnly(byte: LockRange, isOwn: boolean): boolean {
    if (!this.lock('exclusive', byte)) return false;
    if (isOwn) this.lock('shared', byte);
    else locks?.unlock(this.file?.fd as number, byte);
    return true;
  }

  private lock(mode: 'shared' | 'exclusive', byte: LockRange): boolean {
    try {
      const { fd, writable } = (this.file ??= openLockFile(this.folder, 'writer.turn'));
      return fd !== undefined && writable && locks?.tryLock(fd, mode, byte) === true;
    } catch (error) {
      throwUnlessOutOfRoom(error);
      return false;
    }
  }
}
