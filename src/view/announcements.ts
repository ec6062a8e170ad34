import { cloneBytes } from '../base/bytes.js';
import type { RecordBuffer } from '../journal/record.js';
import type { Tables } from './tables.js';

/**
 * The announcements of bulk commits that a view has read, until it is sure to have seen their
 * effect. Such a commit changes the tree at some moment between its announcement and the next frame.
 * So until that frame, any renewal of the tree's reader may be the one that shows it.
 */
export class Announcements {
  /** Counts the renewals that may have shown one. What was learnt of the tree holds for one epoch. */
  epoch = 0;
  /** Those whose commit has happened by now, or never will. */
  private settled: Buffer[] = [];
  /** That of the last frame. */
  private open: Buffer | undefined;
  /** Whether one was read or settled since the tree's reader was last renewed. */
  private isNew = false;

  constructor(private readonly tables: Tables) {}

  get isEmpty(): boolean {
    return !this.open && this.settled.length === 0;
  }

  /** Whether the last frame is an announcement. */
  get isOpen(): boolean {
    return this.open !== undefined;
  }

  /** Takes the records of an announcement, which are those from `start` on. */
  add({ bytes, length }: RecordBuffer, start: number): void {
    this.settle();
    this.open = cloneBytes(bytes, start, length);
    this.isNew = true;
    this.tables.bypassed(this.open, true);
  }

  /** Another frame has followed, or this opener has the writer lock. */
  settle(): void {
    if (!this.open) return;
    this.settled.push(this.open);
    this.open = undefined;
    this.isNew = true;
  }

  /** Whether the view has to start its refresh over. It says so once for each change. */
  takeNews(): boolean {
    const { isNew } = this;
    this.isNew = false;
    return isNew;
  }

  /** The last step of a refresh: caches forget what the commits may have changed. */
  invalidate(): void {
    this.epoch++;
    for (const names of this.settled.splice(0)) this.tables.bypassed(names, false);
    if (this.open) this.tables.bypassed(this.open, false);
  }
}
