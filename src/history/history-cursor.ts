/*
 * A store with history keeps its segments after their checkpoint, so that watchers and replicas can
 * read commits from long ago. This folder owns those files: it names them, joins small ones, removes
 * those beyond the store's bounds, and reads them back. This file is the way in for readers.
 */
import { wrapError } from '../base/errors.js';
import { KiB } from '../base/limits.js';
import { setImmediate } from '../base/timers.js';
import { Flusher } from '../journal/flusher.js';
import type { Folder } from '../journal/folder.js';
import { damaged } from '../journal/format.js';
import { FrameKind, holdsChanges } from '../journal/frame.js';
import type { Journal } from '../journal/journal.js';
import { RecordBuffer } from '../journal/record.js';
import { Segment } from '../journal/segment.js';
import type { Position } from '../journal/state.js';
import type { HistoryDefinition, StoreDefinition } from '../journal/store-definition.js';
import { invalidOption } from '../options/checks.js';
import { HistoryFiles } from './history-files.js';
import { findStart, historyGone } from './history-start.js';

/** About this much is read between two turns of the event loop. */
const STEP = 128 * KiB;
/** A step costs about as much as reading this many bytes, however few it reads. */
const STEP_OVERHEAD = KiB;

/** What a cursor needs of the open store whose history it reads. */
export interface Opener {
  readonly folder: Folder;
  readonly files: { readonly engine: { readonly readOnly?: boolean } };
  readonly view: {
    readonly journal: Journal | undefined;
    readonly tables: { readonly store: StoreDefinition };
    readonly fresh: boolean;
    refresh(): void;
  };
  /** Calls `refreshed` whenever the view has read on, and keeps the process alive while a cursor is `waiting`. */
  readonly changes: {
    add(cursor: HistoryCursor): void;
    remove(cursor: HistoryCursor): void;
    updateKeepAlive(): void;
  };
}

/** A commit, or a definition or structures that were journalled between two commits. */
export interface HistoryFrame {
  records: Buffer;
  sequence: number;
  /** The same, unless the frame is a commit. */
  previous: number;
  txnId: number;
  time: number;
  checksum: number;
}

/**
 * Reads the durable frames after a commit: from history, then from the journal. It holds nothing
 * back for its consumer, and goes no further than the view has read, which decides where the
 * journal ends and has the shared structures of all before that.
 */
export class HistoryCursor {
  /** The last commit that was read, given or not. Its time is 0 if it is from before history. */
  lastCommit: { time: number; checksum: number } | undefined;
  private clock = 0;
  /** How much more may be read before other code gets a turn. */
  private allowance: number;
  private readonly perTurn: number;
  private readonly from: HistoryDefinition['from'];
  private readonly files: HistoryFiles;
  private readonly flusher: Flusher;
  /** Where the next segment starts, while none is open. */
  private start: Position;
  private segment: Segment | undefined;
  private wake: (() => void) | undefined;
  private end: { error?: unknown } | undefined;

  /**
   * Throws if the position is not kept. Close it when done.
   *
   * @param whole It must not miss a frame that is no commit either.
   */
  constructor(
    private readonly store: Opener,
    private after: number,
    whole: boolean,
  ) {
    const { view, folder, changes } = store;
    // A publisher decodes nothing, and has to keep up with all that its own thread writes in a turn.
    this.allowance = this.perTurn = whole ? 32 * STEP : STEP;
    try {
      changes.add(this);
      const { history } = view.tables.store;
      if (!history)
        throw invalidOption('The store keeps no history: open it once with history: true');
      this.from = history.from;
      this.files = new HistoryFiles(folder, this.journal.storeId);
      this.flusher = new Flusher(folder);
      this.start = this.find(whole);
      this.flusher.learn(this.start.sequence - 1);
    } catch (cause) {
      changes.remove(this);
      throw wrapError('SLUICE_IO', 'Cannot read history', cause);
    }
  }

  get waiting(): boolean {
    return this.wake !== undefined;
  }

  /** The sequence of the next frame. */
  get sequence(): number {
    return (this.segment ?? this.start).sequence;
  }

  /** Whether there are more frames that need no flush. */
  get isBehind(): boolean {
    return !this.end && this.sequence <= this.journal.flusher.durable;
  }

  refreshed(): void {
    this.wake?.();
  }

  fail(error: unknown): void {
    this.close({ error });
  }

  /**
   * The next frames, or none once it is closed. Await one call before the next.
   *
   * @param wait With false it also gives none at the end of the journal.
   */
  async read(wait = true): Promise<HistoryFrame[]> {
    try {
      while (!this.end) {
        if (this.allowance <= 0) {
          this.allowance = this.perTurn;
          await new Promise((resolve) => setImmediate(resolve));
          continue;
        }
        const before = this.sequence;
        const frames = await this.step();
        if (frames.length > 0 && !this.end) return frames;
        if (this.sequence > before) continue;
        if (!wait) return [];
        if (!this.end && this.sequence >= this.journal.sequence) await this.sleep();
      }
    } catch (error) {
      this.close({ error });
    }
    if (!('error' in this.end!)) return [];
    throw wrapError('SLUICE_IO', 'Cannot read history', this.end.error);
  }

  close(end: { error?: unknown } = {}): void {
    if (this.end) return;
    this.end = end;
    this.wake?.();
    this.store.changes.remove(this);
    this.closeSegment();
  }

  private get journal(): Journal {
    return this.store.view.journal as Journal;
  }

  private find(whole: boolean): Position {
    const { store, journal, from, after } = this;
    if (after < from.txnId) throw historyGone(after, `it begins after commit ${from.txnId}`);
    // A replica may yet get that commit.
    if (after > journal.txnId && store.view.tables.store.lineage?.role !== 'replica') {
      throw historyGone(after, `the store's last commit is ${journal.txnId}`);
    }
    const start = findStart(store.folder, journal, from, after, whole);
    if (!start) throw this.gone();
    return start;
  }

  private async step(): Promise<HistoryFrame[]> {
    const { view } = this.store;
    if (!view.fresh) view.refresh();
    const { from } = view.tables.store.history ?? {};
    if (from?.sequence !== this.from.sequence || from.txnId !== this.from.txnId) {
      throw historyGone(this.after, 'it has ended, or begun anew');
    }
    const { flusher, journal } = this;
    if (this.sequence >= journal.sequence) return [];
    flusher.learn(journal.flusher.durable);
    // While commits keep coming, each vouches for the one before, and none needs a flush from here.
    const until = this.sequence <= flusher.durable ? flusher.durable + 1 : journal.sequence;
    const segment = (this.segment ??= this.openSegment());
    const { end } = segment;
    const frames = this.readFrames(segment, Math.min(until, journal.sequence));
    this.allowance -= segment.end - end + STEP_OVERHEAD;
    if (segment.sequence - 1 > flusher.durable) await flusher.flush();
    if (segment.sealed && !this.end) this.closeSegment();
    return frames;
  }

  private readFrames(segment: Segment, until: number): HistoryFrame[] {
    const frames: HistoryFrame[] = [];
    const buffer = new RecordBuffer();
    for (
      const end = segment.end + STEP;
      segment.sequence < until && segment.end < end && !segment.sealed;
    ) {
      const { txnId: previous, sequence } = segment;
      const start = buffer.length;
      const header = segment.readFrame(buffer);
      if (!header) throw damaged(segment.path, segment.end, 'a commit there is unreadable');
      const { kind, txnId, checksum } = header;
      if (kind === FrameKind.Clock) this.clock = buffer.bytes.readDoubleLE(start);
      if (txnId !== previous) this.lastCommit = { time: this.clock, checksum };
      if (sequence < this.from.sequence || !holdsChanges(kind)) continue;
      if (txnId === previous ? txnId < this.after : txnId <= this.after) continue;
      // The numbers have leapt over this position, to a snapshot or at a promotion.
      if (previous < this.after) throw this.gone();
      this.after = txnId;
      const records = buffer.bytes.subarray(start, buffer.length);
      frames.push({ records, sequence, previous, txnId, time: this.clock, checksum });
    }
    return frames;
  }

  private openSegment(): Segment {
    const { folder, files } = this.store;
    const writable = !files.engine.readOnly;
    const segment =
      Segment.open(folder, this.journal.storeId, this.start, writable) ??
      this.files.open(this.start, writable);
    if (!segment) throw this.gone();
    this.flusher.track(segment, writable);
    return segment;
  }

  private closeSegment(): void {
    const { segment } = this;
    if (!segment) return;
    this.start = segment.successor;
    this.segment = undefined;
    this.flusher.retire(segment, false);
  }

  private async sleep(): Promise<void> {
    const { changes } = this.store;
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      changes.updateKeepAlive();
    });
    this.wake = undefined;
    changes.updateKeepAlive();
  }

  private gone(): Error {
    return historyGone(this.after, 'the commits that followed it are no longer kept');
  }
}
