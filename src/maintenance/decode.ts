import type { Database, RootDatabase } from '../api/database.js';
import { open } from '../api/open.js';
import { HANDLE } from '../api/readable-database.js';
import { EVERYTHING } from '../base/byte-range.js';
import { cloneBytes, cloneSlice, type Slice, sliceOf } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { folderOf, type Location } from '../base/location.js';
import { inflate } from '../encoding/compression.js';
import { isListed } from '../operations/range-plan.js';
import { decodeKey } from '../operations/ranges.js';
import type { DatabaseOptions } from '../options/types.js';
import { plainValue } from '../tables/entries.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { SnapshotCursor } from '../view/merge-cursor.js';
import { HIDDEN_NAME } from '../view/table.js';
import { checkIndexes } from './check-indexes.js';
import type { PortableOptions, Request } from './messages.js';
import type { Report } from './report.js';

/** Stands in for a `keyEncoder` of the user's. Its keys are reported as bytes. */
const BYTE_KEYS = {
  writeKey(key: Buffer, target: Buffer, start: number): number {
    return start + Buffer.from(String(key)).copy(target, start);
  },
  readKey: (bytes: Buffer, start: number, end: number): Buffer => cloneBytes(bytes, start, end),
};

const RANDOM_ACCESS = { randomAccessStructure: true } as DatabaseOptions;

/** Opens a store whatever its root's encoders are. */
export function openStore(request: Request, location: Location, readOnly: boolean): RootDatabase {
  const { encryptionKey, databases, lockTimeout } = request;
  const { path, singleFile: noSubdir } = location;
  return openWith(databases.get(null), (options) =>
    open(path, { ...options, encryptionKey, lockTimeout, noSubdir, readOnly }),
  );
}

/** Reads every entry as a program would, except in the databases to skip. */
export async function decodeStore(
  request: Request,
  location: Location,
  report: Report,
  skipped: ReadonlySet<string | null | undefined> = new Set(),
): Promise<void> {
  const root = report.attempt(() => openStore(request, location, true));
  if (!root) return;
  try {
    report.attempt(() => checkJournalEnd(root, request));
    const names = report.attempt(() => root[HANDLE].view.names()) ?? [];
    for (const name of [null, ...names.sort()]) {
      if (name?.startsWith(HIDDEN_NAME) || skipped.has(name)) continue;
      report.attempt(() => {
        const db = openDatabase(request, root, name);
        // Another process may have dropped it since.
        if (!db) return;
        decodeDatabase(db, request.databases.get(name), report);
        checkIndexes(db[HANDLE], report, skipped);
      }, name);
    }
  } finally {
    await root.close();
  }
}

export function openDatabase(
  { databases }: Request,
  root: RootDatabase,
  name: string | null,
): Database | undefined {
  if (name === null) return root;
  return openWith(databases.get(name), (options) => root.openDB(name, options));
}

/** An open takes both of these for what a crash leaves, and goes on without the commits. */
function checkJournalEnd(root: RootDatabase, { knownEnd, location }: Request): void {
  const { journal } = root[HANDLE].view;
  if (knownEnd && journal?.storeId === knownEnd.storeId && journal.sequence < knownEnd.sequence) {
    const reason = 'its last commits, which this process has seen, are unreadable';
    throw new SluiceError('SLUICE_DAMAGED', `${folderOf(location)} is damaged: ${reason}`);
  }
  if (journal?.stranded) throw journal.stranded;
}

/** Custom encoders cannot be recorded, so a database that has them refuses an opener without. */
function openWith<T>(
  given: PortableOptions | undefined,
  opener: (options: DatabaseOptions) => T,
): T {
  const options: DatabaseOptions = { ...given?.plain };
  if (given?.structuresSymbol) options.sharedStructuresKey = Symbol.for(given.structuresSymbol);
  const byteKeys = { keyEncoder: BYTE_KEYS } as DatabaseOptions;
  if (given?.customKeys) Object.assign(options, byteKeys);
  const byteValues: DatabaseOptions = { encoding: options.encoding ?? 'binary' };
  let first: unknown;
  for (const extra of [{}, byteValues, byteKeys, { ...byteValues, ...byteKeys }]) {
    try {
      return opener({ ...options, ...extra });
    } catch (error) {
      if (!(error instanceof SluiceError) || error.code !== 'SLUICE_SETTINGS_MISMATCH') throw error;
      first ??= error;
    }
  }
  throw first;
}

function plainValueAt(codec: TableCodec, cursor: SnapshotCursor): Slice {
  const { inflation, prefix, table } = codec;
  const { value } = cursor;
  if (!inflation || table.dupSort) return plainValue(codec, value);
  const stored = cloneSlice(value);
  const plain = cursor.inflatedValue(inflation);
  // An ordinary read does not notice a block that fails close to its end.
  if (plain !== value) inflate(stored, prefix, stored.length, inflation.dictionary);
  return plain;
}

/** `randomAccessStructure` is not recorded, but msgpack has no other long value that starts like this. */
function isRandomAccess({ settings }: TableCodec, { bytes, start, end }: Slice): boolean {
  return settings.encoding === 'msgpack' && end - start > 1 && bytes[start] >> 5 === 1;
}

function decodeDatabase(db: Database, given: PortableOptions | undefined, report: Report): void {
  const handle = db[HANDLE];
  const codec = handle.reading();
  const { table, settings } = codec;
  let randomAccess: TableCodec | undefined;
  const openRandomAccess = (): TableCodec => {
    const same = openWith(given, (options) => db.openDB(db.name, { ...options, ...RANDOM_ACCESS }));
    return same[HANDLE].reading();
  };
  const cursor = handle.view.snapshot().cursor(table, EVERYTHING);
  try {
    while (cursor.next()) {
      // Decompressing the value overwrites the key.
      const key = sliceOf(cloneSlice(cursor.key));
      try {
        if (!isListed(codec, cursor)) continue;
        decodeKey(codec, cursor.key);
        const value = plainValueAt(codec, cursor);
        if (isRandomAccess(codec, value)) {
          // Opening reads, which may overwrite the value.
          const copy = sliceOf(cloneSlice(value));
          (randomAccess ??= openRandomAccess()).decode(copy);
        } else codec.decode(value);
        report.count();
      } catch (error) {
        if (!(error instanceof SluiceError) || error.code !== 'SLUICE_DECODE_FAILED') throw error;
        report.add(error, db.name, key, settings.keyEncoding);
      }
    }
  } finally {
    cursor.close();
  }
}
