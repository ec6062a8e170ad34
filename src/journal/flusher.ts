/*
 * The kernel reports a failed write-back once to each open file. So of two flushes that run at once
 * on one file, either may take the error and let the other succeed. The commit queue therefore
 * starts one `flush` at a time, and a `flushSync` that overtakes it opens the segment a second time.
 */
import { type SluiceError, wrapError } from '../base/errors.js';
import type { DiskFile } from './disk.js';
import type { Folder } from './folder.js';
import type { Segment } from './segment.js';

interface Tracked {
  segment: Segment;
  /** For synchronous flushes, from the first that overtakes another. Most segments never need it. */
  secondFile: DiskFile | undefined;
  /** Frames before this offset may have been through a failed flush, here or in another opener. */
  suspectUntil: number;
  /** Set while a `flush` that includes this segment is running. */
  inUse: boolean;
  /** Set if the segment was retired while in use. */
  closeLater: (() => void) | undefined;
}

/** Makes the journal durable, and owns the files of the segments that it tracks. */
export class Flusher {
  /** Every frame up to this sequence is known to be on disk. */
  durable = 0;
  /** Set from a failed flush until `mend`. */
  failed = false;
  private tracked: Tracked[] = [];

  constructor(private readonly folder: Folder) {}

  /** Call it right after opening the segment, whose file hears only of errors from then on. */
  track(segment: Segment, writable = true): void {
    // Never zero, since a file that a crash left empty still needs its header.
    const suspectUntil = writable ? Math.max(segment.file.size(), 1) : 0;
    this.tracked.push({
      segment,
      secondFile: undefined,
      suspectUntil,
      inUse: false,
      closeLater: undefined,
    });
  }

  /** Closes the segment's files: at once, unless the running flush includes this very segment. */
  retire(segment: Segment, deleted: boolean): void {
    const tracked = this.tracked.find((candidate) => candidate.segment === segment);
    this.tracked = this.tracked.filter((candidate) => candidate !== tracked);
    tracked?.secondFile?.close();
    if (tracked?.inUse) tracked.closeLater = () => segment.file.close(deleted);
    else segment.file.close(deleted);
  }

  learn(durable: number): void {
    if (durable > this.durable) this.durable = durable;
  }

  /** Resolves when every frame read or written so far is durable. Await it before the next call. */
  async flush(): Promise<void> {
    let used: Tracked[] = [];
    try {
      const { due, sequence, directory } = this.prepare();
      used = due;
      for (const tracked of used) tracked.inUse = true;
      // In turn: a failure must not leave a flush running on a file that then gets closed.
      for (const { segment } of due) await segment.file.flush();
      if (directory) await this.folder.disk.flushDirectory(this.folder.path);
      this.learn(sequence);
    } catch (cause) {
      throw this.fail(cause);
    } finally {
      for (const tracked of used) tracked.inUse = false;
      for (const { closeLater } of used) closeLater?.();
    }
  }

  flushSync(): void {
    try {
      for (const tracked of this.tracked) {
        if (tracked.inUse && !tracked.secondFile && this.isDue(tracked)) this.openAgain(tracked);
      }
      const { due, sequence, directory } = this.prepare();
      for (const { segment, secondFile } of due) {
        const syncFile = secondFile ?? segment.file;
        syncFile.flushSync();
      }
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

  /** The running flush may have failed already, and a file that is opened now would not be told. */
  private openAgain(tracked: Tracked): void {
    // If the segment is gone, a checkpoint has made it durable, and its first file will do.
    tracked.secondFile = this.folder.disk.open(tracked.segment.path, true);
    if (tracked.secondFile) tracked.suspectUntil = Infinity;
  }

  private isDue({ segment }: Tracked): boolean {
    return !segment.isEmpty && segment.sequence - 1 > this.durable;
  }

  /** Finds the segments that need a flush, and writes their suspect frames again. */
  private prepare(): { due: Tracked[]; sequence: number; directory: boolean } {
    const due: Tracked[] = [];
    let sequence = 0;
    let directory = false;
    for (const tracked of this.tracked) {
      if (!this.isDue(tracked)) continue;
      const { segment } = tracked;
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
}
