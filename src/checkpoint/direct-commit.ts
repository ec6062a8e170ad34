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
import { FairLock } from '../journal/fair-lock.js';
import { FileLock } from '../journal/file-lock.js';
import type { Folder } from '../journal/folder.js';
import { FrameKind } from '../journal/frame.js';
import {
  CLEAR,
  keyEnd,
  makeRecord,
  RECORD_HEADER_SIZE,
  RecordBuffer,
  REMOVE,
} from '../journal/record.js';
import { Segment, type SegmentEnd } from '../journal/segment.js';
import { rereadState, type State, writeState } from '../journal/state.js';
import { readMeta } from '../tree/pages/data-file.js';
import { addToBatch } from './apply.js';
import { type Changes, fold } from './changes.js';
import { checkpointUnderLock } from './checkpoint.js';
import { dataFileChanged, MAX_TREE_COMMITS, ownsDataFile } from './ownership.js';
import type { StoreFiles } from './store-files.js';
import type { Task } from './task.js';
import { type Host, TreeSession } from './tree-session.js';

/** With more keys than this in a table, the announcement names the table alone. */
const MAX_NAMED_KEYS = 1000;
/** One replacement of the state covers this many commits of the tree. */
const LEASE = 64;

export interface DirectJob {
  kind: 'direct';
  storeId: string;
  /** It moves to the worker and back, and is never copied. */
  records: ArrayBuffer;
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
  const { storeId, end } = job;
  const opened: { close(): void }[] = [];
  const take = (lock: FairLock | FileLock): boolean => {
    opened.unshift(lock);
    return lock.tryAcquire();
  };
  try {
    // A checkpoint counts on being the tree's only writer, and watchers need the values.
    if (!take(new FairLock(folder, 'checkpoint'))) return false;
    const state = job.foldFirst
      ? yield* checkpointUnderLock(
          files,
          folder,
          { storeId, until: end.segment, needed: end.segment },
          host,
        )
      : rereadState(folder, storeId);
    if (state.committing || !take(new FileLock(folder, 'watch'))) return false;
    if (!take(new FairLock(folder, 'writer'))) return false;
    const segment = Segment.open(folder, storeId, end, true);
    if (segment) opened.unshift(segment.file);
    if (!segment?.isUnchanged) return false;
    yield* commitUnderLocks(files, folder, job, host, state, segment);
    return true;
  } finally {
    for (const each of opened) each.close();
  }
}

function* commitUnderLocks(
  files: StoreFiles,
  folder: Folder,
  job: DirectJob,
  host: Host,
  state: State,
  segment: Segment,
): Task {
  const { records, length, tables, txnId, durable: known } = job;
  const dataFile = dataFileOf(files.location);
  const meta = readMeta(dataFile);
  if (!ownsDataFile(state, meta)) throw dataFileChanged(dataFile, folder.path);
  const changes = fold({ bytes: Buffer.from(records), length }, { nextId: 0, tables });
  const session = new TreeSession(files, folder, host);
  try {
    session.splits = false;
    yield* addToBatch(session, changes);
    announce(folder, segment, changes, txnId, Math.max(known, state.next.sequence - 1));
    // Only a commit under the lease shows that whoever wrote it also flushed the rename.
    if (
      meta.txnId === state.tree.txnId ||
      state.announcedIn !== segment.number ||
      (state.leasedUntil ?? 0) < meta.txnId + MAX_TREE_COMMITS
    ) {
      const lease = { announcedIn: segment.number, leasedUntil: meta.txnId + LEASE };
      writeState(folder, { ...state, tree: meta.fingerprint, replacement: undefined, ...lease });
    }
    job.mayBeStored = true;
    yield* session.finishCommits();
  } finally {
    yield* session.close();
  }
  const confirmation = encodeConfirmation(readMeta(dataFile).fingerprint);
  segment.append(FrameKind.Confirmation, confirmation, txnId, segment.sequence - 1);
}

function announce(
  folder: Folder,
  segment: Segment,
  changes: Changes,
  txnId: number,
  durable: number,
): void {
  const { bytes } = changes;
  const names = new RecordBuffer();
  for (const [table, records] of changes.records) {
    if (records.length > MAX_NAMED_KEYS) names.appendControl(CLEAR, table);
    else {
      for (const at of records) {
        names.append(
          makeRecord(REMOVE, table, bytes.subarray(at + RECORD_HEADER_SIZE, keyEnd(bytes, at))),
        );
      }
    }
  }
  // This file was opened just now, and so would not hear of an earlier flush that failed.
  segment.rewrite(durable, Infinity);
  segment.append(FrameKind.Announcement, names.bytes.subarray(0, names.length), txnId, durable);
  segment.file.flushSync();
  if (segment.firstSequence > durable) folder.flushSync();
}
