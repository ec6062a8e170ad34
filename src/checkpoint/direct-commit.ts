/*
 * A large commit is written once, by one transaction of the tree, and not to the journal as well.
 * The journal gets two short frames around it, all under the writer lock:
 *
 *   announcement ─► flush ─► tree commit ─► confirmation
 *
 * The flush makes every earlier commit durable first. The announcement tells other openers which
 * cached entries to forget, and the next frame, whoever writes it, that the tree has settled.
 * Recovery need not know whether the commit happened: no earlier frame of the journal touches its
 * keys, so none is replayed over it. Whoever asks for the job has checked that.
 */
import { dataFileOf } from '../base/location.js';
import type { TableDefinition } from '../journal/catalog.js';
import { encodeConfirmation } from '../journal/confirmation.js';
import type { Folder } from '../journal/folder.js';
import { FrameKind } from '../journal/frame.js';
import { Segment, type SegmentEnd } from '../journal/segment.js';
import { rereadState, type State, writeState } from '../journal/state.js';
import { FairLock } from '../locks/fair-lock.js';
import { FileLock } from '../locks/file-lock.js';
import { type Meta, readMeta } from '../tree/pages/data-file.js';
import { Announcement } from './announcement.js';
import { addToBatch, openTargets, type Target } from './apply.js';
import { fold } from './changes.js';
import { checkpointUnderLock } from './checkpoint.js';
import { dataFileChanged, MAX_TREE_COMMITS, ownsDataFile } from './ownership.js';
import type { StoreFiles } from './store-files.js';
import type { Task } from './task.js';
import { type Host, TreeSession } from './tree-session.js';

/** One replacement of the state covers this many commits of the tree. */
const LEASE = 64;

export interface DirectJob {
  kind: 'direct';
  storeId: string;
  /** A copy of the records in shared memory, or else their own buffer, which moves to the worker and back. */
  records: ArrayBufferLike;
  /** Where they are in it. A draft has had those before `start`. */
  start: number;
  length: number;
  txnId: number;
  /** Those that the records are for. */
  tables: TableDefinition[];
  /** Where the journal ended when the records were checked against it. */
  end: SegmentEnd;
  /** Every frame up to this sequence is on disk. */
  durable: number;
  /** Whether the segments before `end` have to be checkpointed first. */
  foldFirst: boolean;
  /** Whether the owner keeps the writer lock, and does nothing but wait for the job. */
  isLocked: boolean;
  /** Set by the job, from the moment at which a failure may leave the commit in the tree. */
  mayBeStored?: boolean;
}

/** Returns false, having changed nothing that anyone can read, if the journal has to take the commit. */
export function* commitDirectly(
  files: StoreFiles,
  folder: Folder,
  job: DirectJob,
  host: Host,
): Task<boolean> {
  const writer = new DirectWriter(files, folder, job.storeId, host);
  try {
    const foldUntil = job.foldFirst ? job.end.segment : undefined;
    return (yield* writer.prepare(foldUntil, job.tables)) && (yield* writer.commit(job));
  } finally {
    yield* writer.close();
  }
}

/** What `prepare` has found. Nobody else changes the state or the tree while it has the checkpoint lock. */
interface Prepared {
  state: State;
  meta: Meta;
  session: TreeSession;
  targets: Target[];
  watchLock: FileLock;
  writerLock: FairLock;
}

/** Makes direct commits. After a step that returns false or throws, only `close` may follow. */
export class DirectWriter {
  private readonly dataFile: string;
  private announcement = new Announcement();
  /** Last opened first. */
  private readonly locks: (FairLock | FileLock)[] = [];
  private checkpointLock: FairLock | undefined;
  private session: TreeSession | undefined;
  private prepared: Prepared | undefined;
  /** Where the last commit was confirmed. */
  private segment: Segment | undefined;

  constructor(
    private readonly files: StoreFiles,
    private readonly folder: Folder,
    private readonly storeId: string,
    private readonly host: Host,
  ) {
    this.dataFile = dataFileOf(files.location);
  }

  /** Whether another opener waits for a lock that it holds. */
  get isInTheWay(): boolean {
    return Boolean(this.checkpointLock?.contended || this.session?.isInTheWay);
  }

  /** Whether someone has appended to the journal since its last commit, and may want the tree next. */
  get isFollowed(): boolean {
    return this.segment?.isUnchanged === false;
  }

  /** Becomes the tree's only writer, and checkpoints the segments before number `until`. */
  *prepare(until: number | undefined, tables: TableDefinition[]): Task<boolean> {
    const { files, folder, storeId, dataFile, host } = this;
    this.checkpointLock = this.own(new FairLock(folder, 'checkpoint'));
    if (!this.checkpointLock.tryAcquire()) return false;
    const state =
      until === undefined
        ? rereadState(folder, storeId)
        : yield* checkpointUnderLock(files, folder, { storeId, until, needed: until }, host);
    // A table may have been dropped since the job was planned, and a checkpoint may have deleted it.
    const exists = ({ id }: TableDefinition): boolean =>
      state.catalog.tables.some((table) => table.id === id);
    if (state.committing || !tables.every(exists)) return false;
    const meta = readMeta(dataFile);
    if (!ownsDataFile(state, meta)) throw dataFileChanged(dataFile, folder.path);
    const session = (this.session = new TreeSession(files, folder, host));
    session.splits = false;
    const targets = openTargets(session, tables);
    const watchLock = this.own(new FileLock(folder, 'watch'));
    const writerLock = this.own(new FairLock(folder, 'writer'));
    this.prepared = { state, meta, session, targets, watchLock, writerLock };
    return true;
  }

  /** Begins the next commit ahead of its job. The records may be overwritten as soon as this returns. */
  *addToDraft(records: Buffer): Task<boolean> {
    const { session, targets } = this.prepared as Prepared;
    return (yield* this.add(records)) && session.writeDraft(targets.map(({ table }) => table));
  }

  /** Adds the job's records, and makes the commit. */
  *commit(job: DirectJob): Task<boolean> {
    const prepared = this.prepared as Prepared;
    const { session, watchLock, writerLock } = prepared;
    // Watchers need the values.
    if (!watchLock.tryAcquire() || !(job.isLocked || writerLock.tryAcquire())) return false;
    const segment = this.segmentAt(job.end);
    if (!segment?.isUnchanged) return false;
    if (!(yield* this.add(Buffer.from(job.records, job.start, job.length)))) return false;
    this.announce(segment, job, prepared);
    job.mayBeStored = true;
    yield* session.finishCommits();
    prepared.meta = readMeta(this.dataFile);
    const confirmation = encodeConfirmation(prepared.meta.fingerprint);
    segment.append(FrameKind.Confirmation, confirmation, job.txnId, segment.sequence - 1);
    writerLock.release();
    watchLock.release();
    return true;
  }

  *close(): Task {
    try {
      if (this.session) yield* this.session.close();
    } finally {
      for (const each of [this.segment?.file, ...this.locks]) each?.close();
    }
  }

  private own<T extends FairLock | FileLock>(lock: T): T {
    this.locks.unshift(lock);
    return lock;
  }

  private segmentAt(end: SegmentEnd): Segment | undefined {
    const { segment } = this;
    if (segment?.number === end.segment && segment.sequence === end.sequence) return segment;
    this.segment = undefined;
    segment?.file.close();
    return (this.segment = Segment.open(this.folder, this.storeId, end, true));
  }

  /** Returns false if a record is for a table that was not named. */
  private *add(bytes: Buffer): Task<boolean> {
    const { session, targets } = this.prepared as Prepared;
    const changes = fold({ bytes, length: bytes.length }, { nextId: 0, tables: [] });
    const named = targets.filter(({ definition }) => changes.records.has(definition.id));
    if (named.length < changes.records.size) return false;
    this.announcement.add(changes);
    yield* addToBatch(session, named, changes);
    return true;
  }

  private announce(segment: Segment, job: DirectJob, prepared: Prepared): void {
    const { folder } = this;
    const { state, meta } = prepared;
    const durable = Math.max(job.durable, state.next.sequence - 1);
    // If this file was opened just now, it would not hear of an earlier flush that failed.
    segment.rewrite(durable, Infinity);
    segment.append(FrameKind.Announcement, this.announcement.payload, job.txnId, durable);
    this.announcement = new Announcement();
    segment.file.flushSync();
    if (segment.firstSequence > durable) folder.flushSync();
    // Only a commit under the lease shows that whoever wrote it also flushed the rename.
    if (
      meta.txnId === state.tree.txnId ||
      state.announcedIn !== segment.number ||
      (state.leasedUntil ?? 0) < meta.txnId + MAX_TREE_COMMITS
    ) {
      const lease = { announcedIn: segment.number, leasedUntil: meta.txnId + LEASE };
      prepared.state = { ...state, tree: meta.fingerprint, replacement: undefined, ...lease };
      writeState(folder, prepared.state);
    }
  }
}
