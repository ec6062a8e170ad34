import { cloneSlice, type Slice } from '../base/bytes.js';
import { type ErrorCode, SluiceError } from '../base/errors.js';
import type { KeyEncoding } from '../base/settings.js';
import type { Catalog } from '../journal/catalog.js';
import type { Message, Request } from './messages.js';

const PROGRESS_INTERVAL = 100;
/** A store that is read with the wrong options has a problem in every entry. */
const MAX_PROBLEMS = 1000;

/** These say nothing about the store's health, so they end the work. */
const REFUSALS: ErrorCode[] = [
  'SLUICE_IN_USE',
  'SLUICE_LOCK_TIMEOUT',
  'SLUICE_INVALID_OPTION',
  'SLUICE_NEWER_FORMAT',
  'SLUICE_NOT_FOUND',
  'SLUICE_WRONG_ENCRYPTION_KEY',
];

type Database = string | null | undefined;

/** Tells the caller's process of progress and problems as they come, since this one may crash. */
export class Report {
  entries = 0;
  /** What is known of the tables, which tells how their keys are encoded. */
  catalog: Catalog | undefined;
  private problems = 0;
  private lastCode: ErrorCode = 'SLUICE_DAMAGED';
  private lastSent = 0;
  private shown = 0;

  constructor(
    private readonly request: Request,
    private readonly send: (message: Message) => void,
  ) {}

  /** Counts an entry. */
  count(): void {
    this.entries++;
    this.pulse();
  }

  /** Shows that the work goes on. A second pass over the entries does not set the progress back. */
  pulse(): void {
    const now = Date.now();
    if (Math.abs(now - this.lastSent) < PROGRESS_INTERVAL) return;
    this.lastSent = now;
    this.shown = Math.max(this.shown, this.entries);
    this.send({ kind: 'progress', entries: this.shown });
  }

  add(error: SluiceError, database?: Database, key?: Slice, encoding?: KeyEncoding): void {
    const { code, message } = error;
    this.lastCode = code;
    if (++this.problems > MAX_PROBLEMS) return this.pulse();
    const portable = key && {
      bytes: cloneSlice(key),
      encoding: encoding ?? this.keyEncodingOf(database ?? null),
    };
    this.send({ kind: 'problem', problem: { database, key: portable, code, message } });
  }

  /** Adds what was thrown if it is a problem of the store, and throws it again if not. */
  caught(error: unknown, database?: Database): void {
    if (!(error instanceof SluiceError) || REFUSALS.includes(error.code)) throw error;
    this.add(error, database);
  }

  /** Returns undefined if `work` ran into a problem. */
  attempt<T>(work: () => T, database?: Database): T | undefined {
    try {
      return work();
    } catch (error) {
      return void this.caught(error, database);
    }
  }

  finish(): void {
    if (this.problems <= MAX_PROBLEMS) return;
    const message = `There are ${this.problems - MAX_PROBLEMS} more problems`;
    const problem = { database: undefined, key: undefined, code: this.lastCode, message };
    this.send({ kind: 'problem', problem });
  }

  private keyEncodingOf(database: string | null): KeyEncoding {
    const recorded = this.catalog?.tables.find(({ name }) => name === database)?.settings;
    const given = this.request.databases.get(database);
    if (recorded) return recorded.keyEncoding;
    return given?.customKeys ? 'custom' : (given?.plain.keyEncoding ?? 'ordered-binary');
  }
}
