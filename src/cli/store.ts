/* Opens the store and the database that a command names. */
import {
  type Database,
  type DatabaseOptions,
  open,
  type RootDatabase,
  type RootDatabaseOptions,
  type Settings,
  type Stats,
} from '../index.js';
import { optionsFromFlags, STAND_INS } from './database-options.js';
import { readEncryptionKey } from './encryption-key.js';
import { explain, Failure, hasCode } from './failure.js';
import type { Flags } from './flags.js';

/** Only `create` ever makes a store or a database. */
export type Access = 'read' | 'change' | 'create';

export interface Opened {
  db: Database<unknown>;
  stats: Stats;
  settings: Settings;
}

/** How many values of an lmdb-js database must decode before it is written to. */
const SAMPLE_SIZE = 16;

export function openRoot(path: string, flags: Flags, options: RootDatabaseOptions): RootDatabase {
  const encryptionKey = readEncryptionKey(flags);
  return withStandIns((standIns) => open(path, { ...standIns, ...options, encryptionKey }));
}

export function openDatabase(root: Database, name: string | null, own: DatabaseOptions): Opened {
  return withStandIns((standIns, mismatch) => {
    const db = root.openDB<unknown>(name, { ...standIns, ...own }) as Database | undefined;
    if (!db) throw new Failure(`There is no database "${name}" in ${root.path}`);
    const stats = db.getStats();
    // Stand-ins fit any database of lmdb-js, and would hide that its settings are wrong.
    if (mismatch && !stats.settingsRecorded) throw mismatch;
    return { db, stats, settings: stats.settings };
  });
}

/** The database of `--db`, or else all of them. Then flags apply only where nothing is recorded. */
export function openSelection(root: Database, flags: Flags): Opened[] {
  const options = optionsFromFlags(flags);
  if (flags.db !== undefined) return [openDatabase(root, flags.db || null, options)];
  const hasOptions = Object.keys(options).length > 0;
  const openOne = (name: string | null): Opened => {
    try {
      const found = openDatabase(root, name, {});
      if (found.stats.settingsRecorded || !hasOptions) return found;
    } catch (error) {
      if (!hasCode(error, 'SLUICE_SETTINGS_MISMATCH')) throw error;
    }
    return openDatabase(root, name, options);
  };
  const first = openOne(null);
  return [first, ...first.stats.databases.map(openOne)];
}

/** The database of `--db`, or else the root. */
export function openChosen(root: Database, flags: Flags, access: Access): Opened {
  const options = { ...optionsFromFlags(flags), create: access === 'create' };
  const opened = openDatabase(root, flags.db || null, options);
  if (access !== 'read') checkFitsForeignData(opened);
  return opened;
}

export async function withStore(
  path: string,
  flags: Flags,
  access: Access,
  work: (root: RootDatabase) => Promise<void>,
): Promise<void> {
  // Opening for reading is what fails when there is no store.
  if (access === 'change') await openRoot(path, flags, { readOnly: true }).close();
  const root = openRoot(path, flags, { readOnly: access === 'read' });
  try {
    await work(root);
  } finally {
    await root.close();
  }
}

export function withDatabase(
  path: string,
  flags: Flags,
  access: Access,
  work: (opened: Opened) => Promise<void>,
): Promise<void> {
  return withStore(path, flags, access, async (root) => {
    const opened = openChosen(root, flags, access);
    try {
      await work(opened);
    } catch (error) {
      const guessed = !opened.stats.settingsRecorded && hasCode(error, 'SLUICE_DECODE_FAILED');
      throw guessed ? needsSettings(explain(error)) : error;
    }
  });
}

export function needsSettings(problem: string): Failure {
  return new Failure(
    `${problem}. Its settings are not recorded: give those that it was written with, ` +
      'such as --encoding, --shared-structures or --dictionary',
  );
}

export function titleOf(name: string | null): string {
  return name === null ? 'the root database' : `the database ${JSON.stringify(name)}`;
}

/** The first write records the settings for good, so a wrong guess must be caught before it. */
export function checkFitsForeignData({ db, stats }: Opened): void {
  if (stats.settingsRecorded) return;
  try {
    Array.from(db.getRange({ limit: SAMPLE_SIZE, binaryKeys: true }));
  } catch (error) {
    throw hasCode(error, 'SLUICE_DECODE_FAILED') ? needsSettings(explain(error)) : error;
  }
}

/** Whether a database needs a custom encoder shows only when it is opened without one. */
function withStandIns<T>(attempt: (standIns: DatabaseOptions, mismatch?: Error) => T): T {
  let mismatch: Error | undefined;
  for (const standIns of STAND_INS) {
    try {
      return attempt(standIns, mismatch);
    } catch (error) {
      if (!hasCode(error, 'SLUICE_SETTINGS_MISMATCH')) throw error;
      mismatch ??= error as Error;
    }
  }
  throw mismatch as Error;
}
