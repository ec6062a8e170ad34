/* eslint-disable @typescript-eslint/no-explicit-any -- as loose as lmdb-js's declarations */
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SluiceError, wrapError } from '../base/errors.js';
import type { Key, ReadonlyKey } from '../base/key.js';
import { JOURNAL_SEGMENTS, JOURNAL_SIZE, MiB } from '../base/limits.js';
import type { Disk } from '../journal/disk.js';
import { ExpirySweeper } from '../operations/expiry/sweeper.js';
import { invalidOption } from '../options/checks.js';
import {
  readDatabaseOptions,
  readEncryptionKey,
  readStoreOptions,
} from '../options/open-options.js';
import type {
  DatabaseOptions,
  Indexes,
  RootDatabaseOptions,
  RootDatabaseOptionsWithPath,
} from '../options/types.js';
import { Connection } from '../store/connection.js';
import { Store, type StoreConfig } from '../store/store.js';
import { applyOptions, DEFAULT_SETTINGS, inheritedDefaults } from '../tables/resolve-settings.js';
import type { TableHandle } from '../tables/table-handle.js';
import { encoderSettingsOf } from '../tables/value-codecs.js';
import { type Database, RootDatabase } from './database.js';
import { locate } from './locate.js';
import { openHandle } from './open-handle.js';

/** The key of an option that only this project's tests use. It may change in any release. */
const TUNING = Symbol.for('sluicedb.tuning');

interface Tuning {
  segmentSize?: number;
  bulkSize?: number;
  idleDelay?: number;
  disk?: Disk;
}

const BULK_SIZE = MiB;
const IDLE_DELAY = 1000;
const TRANSACTION_TIMEOUT = 10_000;

/** What `openAsClass` returns: a class to extend, each instance of which is one database. */
export interface DatabaseClass<V = any, K extends ReadonlyKey = Key> {
  new (name: string | null, options?: DatabaseOptions): Database<V, K>;
}

/**
 * Opens the store at a path, creating it if need be. A path with an extension is the data file,
 * and any other is a directory. Without a path the store is temporary.
 */
export function open<V = any, K extends ReadonlyKey = Key, const I extends Indexes = Indexes>(
  path?: string | null,
  options?: RootDatabaseOptions & { indexes?: I },
): RootDatabase<V, K, I>;
export function open<V = any, K extends ReadonlyKey = Key, const I extends Indexes = Indexes>(
  options: RootDatabaseOptionsWithPath & { indexes?: I },
): RootDatabase<V, K, I>;
// `ReturnType<typeof open>` goes by the last signature, and must have keys of the type `Key`.
export function open<V = any, K extends Key = Key>(
  options: RootDatabaseOptionsWithPath,
): RootDatabase<V, K>;
export function open<V, K extends ReadonlyKey>(
  first?: unknown,
  second?: RootDatabaseOptions,
): RootDatabase<V, K> {
  if (((second ?? first) as { asClass?: boolean } | undefined)?.asClass) {
    return openAsClass(first as string, second) as never;
  }
  const connection = openConnection(first, second);
  try {
    const { options } = connection;
    const handle = openExisting(connection, options.name || null, options);
    connection.defaults = inheritedDefaults(handle.codec.settings, options);
    return new RootDatabase<V, K>(handle);
  } catch (error) {
    connection.store.abandon();
    throw error;
  }
}

/** Opens a store, and returns a class whose instances are its databases. Closing one closes all. */
export function openAsClass<V = any, K extends Key = Key>(
  path?: string | null | RootDatabaseOptionsWithPath,
  options?: RootDatabaseOptions,
): DatabaseClass<V, K> {
  const connection = openConnection(path, options);
  const given = connection.options;
  const { maxKeySize } = connection.store.view.tree;
  const { compression, encoding } = given;
  const root = applyOptions(
    DEFAULT_SETTINGS,
    { compression, encoding },
    DEFAULT_SETTINGS,
    maxKeySize,
  );
  connection.defaults = inheritedDefaults(root, given);
  return class extends RootDatabase<V, K> {
    constructor(name: string | null, own?: DatabaseOptions) {
      super(openExisting(connection, name, { cache: given.cache, ...readDatabaseOptions(own) }));
    }
  };
}

function openExisting(
  connection: Connection,
  name: string | null,
  options: DatabaseOptions,
): TableHandle {
  const handle = openHandle(connection, name, options);
  if (handle) return handle;
  throw new SluiceError('SLUICE_NOT_FOUND', `There is no database "${name}" in ${connection.path}`);
}

function openConnection(first: unknown, second: RootDatabaseOptions | undefined): Connection {
  const hasPath = typeof first !== 'object' || first === null || second !== undefined;
  const given = (hasPath ? second : first) as RootDatabaseOptionsWithPath | undefined;
  const options = readStoreOptions(given);
  const encryptionKey = readEncryptionKey(options);
  const tuning = (given as { [TUNING]?: Tuning } | undefined)?.[TUNING];
  const named = hasPath ? (first ?? given?.path) : given?.path;
  const unnamed = named == null;
  const temporary = unnamed && options.deleteOnClose !== false;
  if (unnamed && options.readOnly) throw invalidOption('A store without a path cannot be readOnly');
  const path = unnamed ? makeTemporaryDirectory() : (named as string);
  const { mapSize, pageSize, maxReaders, noReadAhead, permissionsMode } = options;
  const location = locate(path, unnamed ? false : options.noSubdir);
  const config: StoreConfig = {
    location,
    // lmdb-js deletes nothing of a store that is a directory.
    deleteOnClose: Boolean(options.deleteOnClose) && location.singleFile,
    engine: {
      temporary,
      encryptionKey,
      mapSize,
      pageSize,
      maxReaders,
      noReadAhead,
      permissionsMode,
    },
    readOnly: Boolean(options.readOnly),
    noSync: Boolean(options.noSync ?? unnamed),
    lockTimeout: options.lockTimeout,
    busyPoll: Boolean(options.busyPoll),
    commitDelay: options.commitDelay ?? 0,
    transactionTimeout: options.transactionTimeout ?? TRANSACTION_TIMEOUT,
    safeRestore: Boolean(options.safeRestore ?? process.env.LMDB_RESTORE === 'safe'),
    segmentSize:
      tuning?.segmentSize ?? Math.ceil((options.journalSize ?? JOURNAL_SIZE) / JOURNAL_SEGMENTS),
    bulkSize: tuning?.bulkSize ?? BULK_SIZE,
    idleDelay: tuning?.idleDelay ?? IDLE_DELAY,
    disk: tuning?.disk,
    createSweeper: (store) => new ExpirySweeper(store),
  };
  const store = Store.acquire(config);
  try {
    if (!config.readOnly) store.writeSide?.history.apply(options.history);
  } catch (error) {
    store.abandon();
    throw error;
  }
  return new Connection(store, path, options, DEFAULT_SETTINGS, encoderSettingsOf(options));
}

function makeTemporaryDirectory(): string {
  try {
    return mkdtempSync(join(tmpdir(), 'sluicedb-'));
  } catch (cause) {
    throw wrapError('SLUICE_IO', 'Cannot make a temporary store', cause);
  }
}
