import { type SluiceError, wrapError } from '../base/errors.js';
import type { DiskFile } from './disk.js';
import type { Folder } from './folder.js';
import type { Segment } from './segment.js';

interface Tracked {
  segment: Segment;
  /**
   * The kernel reports a failed write-back once to each open file. A synchronous flush has a file
   * of its own, so that it cannot succeed because a concurrent flush took the error.
   */
  syncFile: DiskFile;
  /** Frames before this offset may have been through a failed flush, here or in another opener. */
  suspectUntil: number;
  deleted?: boolean;
}

/** Makes the journal durable, and owns the files of the segments that it tracks. */
export class Flusher {
  /** Every frame up to this sequence is known to be on disk. */
  durable = 0;
  /** Set from a failed flush until `mend`. */
  failed = false;
  private tracked: Tracked[] = [];
  /** Whether `flush` is running. */
  private running = false;
  private retired: Tracked[] = [];

  constructor(private readonly folder: Folder) {}

  /** Call it right after opening the segment, so that both files see the same errors. */
  track(segment: Segment): void {
    const size = segment.file.size();
    // If the file is already gone, a checkpoint has made it durable.
    const syncFile = this.folder.disk.open(segment.path, true) ?? segment.file;
    // Never zero, since a file that a crash left empty still needs its header.
    this.tracked.push({ segment, syncFile, suspectUntil: Math.max(size, 1) });
  }

  /** Closes the segment's files, once no flush is using them. */
  retire(segment: Segment, deleted: boolean): void {
    const tracked = this.tracked.find((candidate) => candidate.segment === segment);
    if (!tracked) return segment.file.close(deleted);
    this.tracked = this.tracked.filter((candidate) => candidate !== tracked);
    this.retired.push({ ...tracked, deleted });
    this.closeRetired();
  }

  learn(durable: number): void {
    if (durable > this.durable) this.durable = durable;
  }

  /** Resolves when every frame read or written so far is durable. Await it before the next call. */
  async flush(): Promise<void> {
    this.running = true;
    try {
      const { due, sequence, directory } = this.prepare();
      // In turn: a failure must not leave a flush running on a file that then gets closed.
      for (const { segment } of due) await segment.file.flush();
      if (directory) await this.folder.disk.flushDirectory(this.folder.path);
      this.learn(sequence);
    } catch (cause) {
      throw this.fail(cause);
    } finally {
      this.running = false;
      this.closeRetired();
    }
  }

  flushSync(): void {
    try {
      const { due, sequence, directory } = this.prepare();
      for (const { syncFile } of due) syncFile.flushSync();
      if (directory) this.folder.flushSync();
      this.learn(sequence);
    } catch (cause) {
      throw this.fail(cause);
    }
  }

  /**
   * Writes again what a failed flush may have dropped, and throws if that is gone. It comes before
   * the next append, since another opener may have put its own frames where the lost ones were.
   */
  mend(): void {
    this.prepare();
    this.failed = false;
  }

  private prepare(): { due: Tracked[]; sequence: number; directory: boolean } {
    const due: Tracked[] = [];
    let sequence = 0;
    let directory = false;
    for (const tracked of this.tracked) {
      const { segment } = tracked;
      if (segment.isEmpty || segment.sequence - 1 <= this.durable) continue;
      if (tracked.suspectUntil > 0) segment.rewrite(this.durable, tracked.suspectUntil);
      tracked.suspectUntil = 0;
      due.push(tracked);
      sequence = segment.sequence - 1;
      directory ||= segment.firstSequence > this.durable;
    }
    return { due, sequence, directory };
  }

  private fail(cause: unknown): SluiceError {
    this.failed = true;
    for (const tracked of this.tracked) tracked.suspectUntil = Infinity;
    return wrapError(
      'SLUICE_OUTCOME_UNKNOWN',
      'The journal could not be flushed, so the commit may or may not survive a crash',
      cause,
    );
  }

  private closeRetired(): void {
    if (this.running || this.retired.length === 0) return;
    for (const { segment, syncFile, deleted } of this.retired.splice(0)) {
      if (syncFile !== segment.file) syncFile.close();
      segment.file.close(deleted);
    }
  }
}
