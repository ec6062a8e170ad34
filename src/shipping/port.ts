import { SluiceError } from '../base/errors.js';
import { MAX_COMMIT_SIZE } from '../base/limits.js';
import { setTimeout, wallClock } from '../base/timers.js';
import { HistoryCursor } from '../history/history-cursor.js';
import { encodeDefinition, ROOT_TABLE } from '../journal/catalog.js';
import { HOUSEKEEPING, type Journal } from '../journal/journal.js';
import { CONFIGURE, makeRecord, RecordBuffer } from '../journal/record.js';
import {
  type Lineage,
  type StoreDefinition,
  withHistoryFrom,
} from '../journal/store-definition.js';
import { LockWait } from '../locks/lock-wait.js';
import { configure } from '../store/history-keeper.js';
import type { WriteSide } from '../store/write-side.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { View } from '../view/view.js';
import type { Appender } from '../write-queue/appender.js';
import {
  AFRESH,
  packCommits,
  type ShippedCommit,
  shippedRecords,
  unpackCommits,
  withBorn,
} from './commits.js';
import { changesEntries, differenceOf } from './difference.js';
import { FrozenStore } from './frozen-store.js';
import { packSnapshot, unpackSnapshot } from './snapshots.js';
import type { ApplyOptions, Port, Shipment, ShippedSnapshot } from './types.js';

/** See {@link Port} for what each member promises. */
export class StorePort implements Port {
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly handle: TableHandle) {}

  get txnId(): number {
    return this.view.journal?.txnId ?? 0;
  }

  get lineage(): Lineage | undefined {
    return this.view.tables.store.lineage;
  }

  get hasHistory(): boolean {
    return this.view.tables.store.history !== undefined;
  }

  get isEncrypted(): boolean {
    return this.key !== undefined;
  }

  get isWritable(): boolean {
    const { connection, store } = this.handle;
    this.handle.checkNotClosed();
    return Boolean(store.writeSide) && !connection.options.readOnly;
  }

  whenClosed(listener: () => void): () => void {
    this.handle.checkNotClosed();
    return this.handle.whenClosed(listener);
  }

  record(
    change: (lineage: Lineage | undefined) => Lineage | undefined,
    leapTo?: number,
  ): Promise<void> {
    return this.underLock((appender) => {
      const { store } = this.view.tables;
      configure(appender, { ...store, lineage: change(store.lineage) }, leapTo);
    });
  }

  async *commits(after: number, size: number, signal: AbortSignal): AsyncGenerator<Shipment> {
    this.handle.checkNotClosed();
    if (signal.aborted) return;
    const cursor = new HistoryCursor(this.handle.store, after, true);
    const stop = (): void => cursor.close();
    const cancel = this.whenClosed(stop);
    signal.addEventListener('abort', stop);
    try {
      yield* packCommits(cursor, size, this.key);
    } finally {
      stop();
      cancel();
      signal.removeEventListener('abort', stop);
    }
  }

  async snapshot(): Promise<ShippedSnapshot> {
    const end = await this.findCleanEnd();
    return this.underLock((appender) => {
      const { view, key } = this;
      const { journal } = appender;
      // No frame can carry the number 0, which a replica that is set back would need.
      const isClean = end?.sequence === journal.sequence && journal.txnId > 0;
      // Otherwise the snapshot would hold tables or structures that a replica at that commit lacks.
      if (!isClean) appender.append(new RecordBuffer(), journal.txnId + 1);
      journal.flusher.flushSync();
      const frozen = new FrozenStore(view);
      const done = (): void => frozen.release();
      const { txnId } = journal;
      const time = (isClean && end.lastCommit?.time) || wallClock.now();
      const digest = (isClean ? end.lastCommit?.checksum : journal.tail?.previous) ?? 0;
      const catalog = { ...frozen.catalog, store: { history: view.tables.store.history } };
      const start = { txnId, time, pageSize: view.tree.environment.pageSize, catalog };
      return {
        txnId,
        time,
        digest,
        done,
        chunks: packSnapshot(frozen, start, key, () => this.handle.checkNotClosed()),
      };
    });
  }

  apply(shipments: Uint8Array[], { until = {}, guard }: ApplyOptions = {}): Promise<boolean> {
    return this.inTurn(async () => {
      const commits = shipments.flatMap((bytes) => unpackCommits(bytes, this.key));
      const late = commits.findIndex(
        ({ txnId, time }) => txnId > (until.txnId ?? Infinity) || time > (until.time ?? Infinity),
      );
      await this.storing((appender) => {
        guard?.(this.lineage);
        for (const commit of late < 0 ? commits : commits.slice(0, late)) {
          const { txnId } = appender.journal;
          if (commit.txnId <= txnId) continue;
          if (commit.previous !== txnId || this.lineage?.diverged) {
            const message = `The replica is at commit ${txnId}, which commit ${commit.txnId} does not follow`;
            throw new SluiceError('SLUICE_STREAM_GAP', message);
          }
          this.append(appender, commit);
        }
      });
      return late < 0;
    });
  }

  resync(chunks: AsyncIterable<Uint8Array>, lineage: Lineage): Promise<void> {
    return this.inTurn(async () => {
      const snapshot = await unpackSnapshot(chunks, this.key);
      let own: FrozenStore | undefined;
      try {
        const { txnId: previous } = this;
        own = new FrozenStore(this.view);
        const records = await differenceOf(own, snapshot, () => this.handle.checkNotClosed());
        const { txnId, time } = snapshot;
        await this.storing((appender) => {
          if (appender.journal.txnId !== previous) {
            throw new SluiceError('SLUICE_IN_USE', 'Another process is feeding this replica');
          }
          const { store } = this.view.tables;
          const goesOn = txnId > previous || (txnId === previous && !changesEntries(records));
          const isSameLine =
            goesOn && store.lineage?.epoch === lineage.epoch && !store.lineage.diverged;
          // Otherwise its history may hold commits that the primary never had, under the same numbers.
          const from = { txnId, sequence: appender.nextSequence(time) + 1 };
          const definition = { ...(isSameLine ? store : withHistoryFrom(store, from)), lineage };
          this.append(appender, { previous, txnId, time, records }, definition);
        });
      } finally {
        own?.release();
        await snapshot.close();
      }
    });
  }

  private get key(): Uint8Array | undefined {
    return this.handle.store.folder.encryptionKey;
  }

  private get view(): View {
    const { handle } = this;
    handle.checkNotClosed();
    if (!handle.view.fresh) handle.view.refresh();
    return handle.view;
  }

  private get writeSide(): WriteSide {
    if (this.isWritable) return this.handle.store.writeSide as WriteSide;
    throw new SluiceError(
      'SLUICE_READ_ONLY',
      'Replication needs a store that was opened without readOnly',
    );
  }

  /** The end of the journal, if history shows that nothing to ship has followed the last commit. */
  private async findCleanEnd(): Promise<
    Pick<HistoryCursor, 'sequence' | 'lastCommit'> | undefined
  > {
    let cursor: HistoryCursor | undefined;
    const cancel = this.whenClosed(() => cursor?.close());
    try {
      cursor = new HistoryCursor(this.handle.store, this.txnId, true);
      for (let frames; (frames = await cursor.read(false)).length > 0;) {
        if (
          frames.some((frame) => frame.txnId !== frame.previous || shippedRecords(frame).length > 0)
        )
          return undefined;
      }
      return { sequence: cursor.sequence, lastCommit: cursor.lastCommit };
    } catch (error) {
      if (error instanceof SluiceError && error.code === 'SLUICE_HISTORY_GONE') return undefined;
      throw error;
    } finally {
      cursor?.close();
      cancel();
    }
  }

  private append(appender: Appender, commit: ShippedCommit, definition?: StoreDefinition): void {
    const { tables } = this.view;
    const sequence = appender.nextSequence(commit.time);
    const borns = new Map<number, number>();
    const { bytes, hasControl } = withBorn(commit.records, ({ id, born }) => {
      if (born === AFRESH) borns.set(id, sequence);
      return borns.get(id) ?? tables.withId(id)?.definition.born ?? sequence;
    });
    const records = new RecordBuffer();
    records.bytes = definition
      ? Buffer.concat([
          bytes,
          makeRecord(CONFIGURE, ROOT_TABLE, undefined, encodeDefinition(definition)),
        ])
      : bytes;
    records.length = records.bytes.length;
    if (records.length > MAX_COMMIT_SIZE) {
      const message = `Commit ${commit.txnId} and its definitions exceed ${MAX_COMMIT_SIZE} bytes; start a new replica`;
      throw new SluiceError('SLUICE_COMMIT_TOO_LARGE', message);
    }
    records.hasControl = hasControl || definition !== undefined;
    appender.appendInAnyRole(
      records,
      commit.txnId === commit.previous ? HOUSEKEEPING : commit.txnId,
    );
  }

  /** Runs `append` for a replica, once there is room in the journal, and flushes what it added. */
  private async storing(append: (appender: Appender) => void): Promise<void> {
    const { writeSide, handle } = this;
    while (writeSide.backlog.isFull) {
      await writeSide.backlog.relieve();
      handle.checkNotClosed();
    }
    await this.underLock((appender) => {
      if (this.lineage?.role !== 'replica')
        throw new SluiceError('SLUICE_WRONG_STREAM', 'The store is not a replica');
      append(appender);
    });
    // A replica's own commit queue is idle, so this is the only flush that runs off this thread.
    await handle.connection.track((this.view.journal as Journal).flusher.flush());
  }

  private async underLock<T>(work: (appender: Appender) => T): Promise<T> {
    const { appender } = this.writeSide;
    for (const wait = new LockWait(appender.folder, 'writer'); !appender.poll(wait);) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      this.handle.checkNotClosed();
    }
    try {
      return work(appender);
    } finally {
      appender.unlock();
    }
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.turn.then(work);
    this.turn = Promise.allSettled([result]);
    return result;
  }
}
