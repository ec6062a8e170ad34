import { receiveMessageOnPort } from 'node:worker_threads';
import { warn } from '../base/errors.js';
import { MiB } from '../base/limits.js';
import type { DirectJob } from '../checkpoint/direct-commit.js';
import type { RunJob } from '../checkpoint/direct-run.js';
import { Feed, newFeed } from '../checkpoint/feed.js';
import {
  movedWith,
  returnSharedBuffer,
  SHARED_BUFFER_SIZE,
  takeSharedBuffer,
} from '../checkpoint/shared-buffers.js';
import type { TableDefinition } from '../journal/catalog.js';
import { type RecordBuffer, recordEnd } from '../journal/record.js';
import type { Checkpointer, JobCallback } from '../worker/checkpointer.js';
import type { Outcome } from '../worker/jobs.js';
import { MAX_REPLACED_BYTES } from './direct-rules.js';

/** Between chunks the worker looks for others who wait, and a chunk of this size stays in the caches. */
const MAX_CHUNK = 4 * MiB;
/**
 * With 131,071 changed pages the engine starts to write some to the file, which only the lease of an
 * announced commit allows. A record is taken to need four times its size.
 */
const MAX_DRAFTED_PAGES = 100_000;
const RECORD_GROWTH = 4;

/** The records that the worker has been sent ahead of their commit. */
interface Draft {
  records: RecordBuffer;
  /** Where they end, and how many they are. */
  end: number;
  count: number;
}

/** The owner's side of one run of direct commits. checkpoint/direct-run.ts says what that is. */
export class RunClient {
  draft: Draft | undefined;
  readonly feed: Feed;
  /** Takes the outcomes that have arrived, for a thread that does not return to its event loop. */
  readonly poll: () => void;
  private readonly tables: Set<TableDefinition>;
  private onDone: JobCallback | undefined;

  constructor(plan: Omit<RunJob, 'kind' | 'feed'>, checkpointer: Checkpointer) {
    const [own, feed] = newFeed(takeSharedBuffer());
    const { port } = own;
    this.feed = new Feed(own);
    this.tables = new Set(plan.tables);
    this.poll = () => {
      const entry = this.onDone && receiveMessageOnPort(port);
      if (entry) this.finish(undefined, entry.message as Outcome);
    };
    port.on('message', (outcome: Outcome) => this.finish(undefined, outcome)).unref();
    checkpointer.startRun({ kind: 'run', ...plan, feed }, (error, outcome) => {
      // The answer to a commit that was made comes before the end of the run.
      this.poll();
      this.feed.end();
      port.close();
      returnSharedBuffer(own.bytes);
      this.finish(error, outcome);
    });
  }

  /** Whether it can take these records, as far as they have come. */
  suits(records: RecordBuffer, tables: readonly TableDefinition[]): boolean {
    const { draft } = this;
    if (draft && (draft.records !== records || records.lowestCut < draft.end)) return false;
    return !this.onDone && this.feed.isOpen && tables.every((table) => this.tables.has(table));
  }

  /** Sends the next records to a worker that is hungry. Returns false if the draft takes no more. */
  sendChunk(records: RecordBuffer, treePages: number, pageSize: number): boolean {
    const { bytes, length } = records;
    const start = this.draft?.end ?? 0;
    let count = this.draft?.count ?? 0;
    let end = start;
    for (; end < length && end - start < MAX_CHUNK; count++) {
      const next = recordEnd(bytes, end);
      if (next - start > SHARED_BUFFER_SIZE) break;
      end = next;
    }
    const replaced = Math.min(count, treePages);
    if (end === start || replaced * pageSize > MAX_REPLACED_BYTES) return false;
    // A page that is replaced may be split too.
    if (2 * replaced + (RECORD_GROWTH * end) / pageSize > MAX_DRAFTED_PAGES) return false;
    this.feed.sendChunk(bytes.subarray(start, end));
    this.draft = { records, end, count };
    records.lowestCut = Infinity;
    return true;
  }

  /** Only after `feed.beginCommit`. The job has the records that the draft lacks. */
  commit(job: DirectJob, done: JobCallback): void {
    this.onDone = done;
    this.draft = undefined;
    this.feed.sendJob({ ...job, tables: [] }, movedWith(job.records));
  }

  private finish(...[error, outcome]: Parameters<JobCallback>): void {
    const { onDone } = this;
    this.onDone = undefined;
    if (onDone) onDone(error, outcome);
    else if (error) warn(error);
  }
}
