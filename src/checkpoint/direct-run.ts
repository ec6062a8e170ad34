/*
 * A run is one job of the worker that makes one direct commit after another. It keeps the checkpoint
 * lock and the open tree between them, which take longer to get than a commit of 1 MiB takes. It ends
 * as soon as its owner pauses, a commit goes to the journal, or anyone needs the worker or the locks.
 *
 * A commit of a run may begin as a draft, while its caller is still writing. The worker puts the
 * records into an open transaction of the tree as they come, which nobody can see and which writes
 * nothing to the file. It takes the writer lock, and announces and commits, only when the turn has
 * ended. Until then the owner keeps all of the records, so a draft can be dropped at any moment.
 */
import { monotonicNow, setImmediate } from '../base/timers.js';
import type { TableDefinition } from '../journal/catalog.js';
import type { Folder } from '../journal/folder.js';
import { type DirectJob, DirectWriter } from './direct-commit.js';
import { type FeedEnd, FeedReader } from './feed.js';
import { movedWith } from './shared-buffers.js';
import type { StoreFiles } from './store-files.js';
import type { Task } from './task.js';
import type { Host } from './tree-session.js';

/** Times are in milliseconds. How long it waits for the next commit. */
const MAX_PAUSE = 20;
/** A caller that adds nothing to a draft for this long may be blocked by the draft itself. */
const MAX_DRAFT_PAUSE = 500;
/** How often it looks for others who wait for its locks. */
const LOOK_INTERVAL = 5;

export interface RunJob {
  kind: 'run';
  storeId: string;
  /** Those that its commits may write. */
  tables: TableDefinition[];
  /** The segments before this number have to be checkpointed first. */
  foldUntil: number | undefined;
  /** Whether it is begun for a draft. */
  forDraft: boolean;
  feed: FeedEnd;
  /** The commit that the worker has taken, until it has answered. */
  taken?: DirectJob | undefined;
}

/** A commit that fails or is declined ends the run, and is answered with the outcome of the job. */
export function* runDirectly(files: StoreFiles, folder: Folder, job: RunJob, host: Host): Task {
  const feed = new FeedReader(job.feed);
  if (feed.hasEnded) return;
  const writer = new DirectWriter(files, folder, job.storeId, host);
  let isDrafting = job.forDraft;
  let since = 0;
  const isIdle = (pause: number): boolean =>
    isDrafting ? pause > MAX_DRAFT_PAUSE : pause > MAX_PAUSE || writer.isFollowed;
  const shouldEnd = (): boolean => isIdle(monotonicNow() - since) || writer.isInTheWay;
  try {
    if (!(yield* writer.prepare(job.foldUntil, job.tables))) return;
    for (;;) {
      since = monotonicNow();
      const chunk = feed.nextChunk(LOOK_INTERVAL, shouldEnd);
      isDrafting = chunk !== undefined;
      if (chunk && !(yield* writer.addToDraft(chunk))) return;
      if (chunk) continue;
      if (feed.hasEnded) return;
      const commit = (job.taken = feed.receiveJob() as DirectJob);
      if (!(yield* writer.commit(commit))) return;
      job.taken = undefined;
      feed.answer({ committed: true, records: commit.records }, movedWith(commit.records));
      host.wakeOwner?.();
      // Only the event loop frees what lz4-napi has returned, and a drafted commit never waits for it.
      yield new Promise((resolve) => setImmediate(resolve));
    }
  } finally {
    yield* writer.close();
  }
}

/** Ends the feed of a run that is over, and returns the commit that it still has to answer, if any. */
export function unanswered(job: RunJob): DirectJob | undefined {
  const feed = new FeedReader(job.feed);
  const commit = feed.end() ? undefined : (job.taken ?? (feed.receiveJob() as DirectJob));
  job.feed.port.close();
  return commit;
}
