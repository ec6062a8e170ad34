import { existsSync, readdirSync, statSync } from 'node:fs';
import type { Database, HistoryOptions, Key, PutOptions, RootDatabase } from '../../index.js';
import { explain, hasCode } from '../failure.js';
import type { Flags } from '../flags.js';
import { openRoot } from '../store.js';
import type { Place } from './record-faults.js';

/** What `load` does with the records of one kind of input. */
export interface Loader {
  take(text: string, place: Place): void;
  /** All that was taken is durable. */
  committed?(): void;
  /** Throws if the input is not complete. */
  end?(): void;
  summary(): { text: string; json: object };
}

type OnRefused = (problem: string) => void;

/** The store that is being loaded. It is opened late, so that the wrong file creates none. */
export class Destination {
  /** How many entries are durable. */
  stored = 0;
  /** Set once a commit has failed, after which some entries may or may not be stored. */
  uncertain = false;
  private opened: RootDatabase | undefined;
  private queued = 0;
  /** Most puts share one promise. One that a unique index may refuse has its own. */
  private readonly commits = new Map<Promise<unknown>, OnRefused | undefined>();

  constructor(
    private readonly path: string,
    private readonly flags: Flags,
  ) {}

  /** The arguments are for a store that is new. */
  root(pageSize?: number, history?: HistoryOptions): RootDatabase {
    if (this.opened) return this.opened;
    const { path } = this;
    const isNew =
      !existsSync(path) || (statSync(path).isDirectory() && readdirSync(path).length === 0);
    return (this.opened = openRoot(path, this.flags, isNew ? { pageSize, history } : { pageSize }));
  }

  /** @param onRefused Hears if a unique index refuses the entry. Without it, that fails the commit. */
  put(
    db: Database<unknown>,
    key: Key,
    value: unknown,
    options?: PutOptions,
    onRefused?: OnRefused,
  ): void {
    this.commits.set(options ? db.put(key, value, options) : db.put(key, value), onRefused);
    this.queued++;
  }

  async commit(): Promise<void> {
    const commits = [...this.commits].map(([written, onRefused]) =>
      written.catch((error: unknown) => {
        if (!onRefused || !hasCode(error, 'SLUICE_NOT_UNIQUE')) throw error;
        onRefused(explain(error));
        this.queued--;
      }),
    );
    this.commits.clear();
    try {
      await Promise.all(commits);
    } catch (error) {
      this.uncertain = true;
      throw error;
    }
    this.stored += this.queued;
    this.queued = 0;
  }

  async close(): Promise<void> {
    await this.opened?.close();
  }
}
