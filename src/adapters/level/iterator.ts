import { AbstractIterator } from 'abstract-level';
import type { Database, Transaction } from '../../index.js';
import { ReadPacer } from '../read-pacer.js';
import {
  fromStoredKey,
  type LevelRange,
  rangeFrom,
  type StoredRange,
  toStoredRange,
} from './keys.js';
import { type ReadOptions, sourceOf } from './snapshot.js';

export interface IteratorOptions extends LevelRange, ReadOptions {
  values?: boolean;
  signal?: AbortSignal;
}

type LevelEntry = [key: Buffer, value: Buffer | undefined];

/** abstract-level keeps the count and the limit, and decodes. */
export class LevelIterator extends AbstractIterator<object, Buffer, Buffer> {
  readonly #store: Database<Buffer, Buffer>;
  /** Held until the iterator closes, so that a seek finds the same data. */
  readonly #implicitSnapshot: Transaction | undefined;
  readonly #range: StoredRange;
  readonly #withValues: boolean;
  readonly #signal: AbortSignal | undefined;
  readonly #pacer = new ReadPacer();
  #rest: StoredRange | undefined;
  #entries: Iterator<LevelEntry, undefined> | undefined;

  constructor(level: object, store: Database<Buffer, Buffer>, options: IteratorOptions) {
    // What may throw comes first: the base class registers the iterator with its database.
    const explicit = sourceOf(options)?.transaction;
    const transaction = explicit ?? store.useReadTransaction();
    super(level, options as object);
    this.#store = store;
    this.#implicitSnapshot = explicit ? undefined : transaction;
    this.#rest = this.#range = { ...toStoredRange(options), transaction };
    this.#withValues = options.values !== false;
    this.#signal = options.signal;
  }

  async _next(): Promise<LevelEntry | undefined> {
    await this.#pacer.after(1);
    this.#checkNotAborted();
    return this.#read();
  }

  async _nextv(size: number): Promise<LevelEntry[]> {
    const entries: LevelEntry[] = [];
    for (let entry; entries.length < size && (entry = this.#read());) entries.push(entry);
    await this.#pacer.after(entries.length);
    this.#checkNotAborted();
    return entries;
  }

  _seek(target: Buffer): void {
    this.#release();
    this.#rest = rangeFrom(this.#range, target);
  }

  _close(): void {
    this.#release();
    this.#implicitSnapshot?.done();
  }

  /** abstract-level checks before a read. It does not export the class of its error. */
  #checkNotAborted(): void {
    if (!this.#signal?.aborted) return;
    const error = new Error('The iterator was aborted', { cause: this.#signal.reason });
    throw Object.assign(error, { name: 'AbortError', code: 'LEVEL_ABORTED' });
  }

  #read(): LevelEntry | undefined {
    return this.#rest && (this.#entries ??= this.#walk(this.#rest)).next().value;
  }

  *#walk(range: StoredRange): Generator<LevelEntry, undefined> {
    if (this.#withValues) {
      for (const { key, value } of this.#store.getRange(range)) yield [fromStoredKey(key), value];
    } else {
      for (const key of this.#store.getKeys(range)) yield [fromStoredKey(key), undefined];
    }
  }

  #release(): void {
    this.#entries?.return?.();
    this.#entries = undefined;
  }
}
