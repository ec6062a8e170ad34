/*
 * The native half of the `lmdb` package. Its JavaScript half, with its queue, transactions and
 * codecs, is never loaded. This interface is internal to that package, which is why its version is
 * pinned exactly.
 *
 * The methods of the classes abort the process if their thread is being terminated, and the plain
 * functions do not, so paths that run often use only the functions.
 */
import { loadEngineAddon } from '../base/engine-package.js';
import { type SluiceError, wrapError } from '../base/errors.js';
import { interruptible } from '../base/interruptible.js';

interface Addressed {
  readonly address: number;
}

export interface TableStats {
  pageSize: number;
  treeDepth: number;
  treeBranchPageCount: number;
  treeLeafPageCount: number;
  entryCount: number;
  overflowPages: number;
}

export interface EnvironmentInfo {
  mapSize: number;
  lastPageNumber: number;
  lastTxnId: number;
  maxReaders: number;
  numReaders: number;
}

export interface Env extends Addressed {
  open(options: object, flags: number, jsFlags: number): void;
  close(): void;
  getMaxKeySize(): number;
  beginTxn(flags: number): void;
  commitTxn(): void;
  abortTxn(): void;
  startWriting(instructions: number, done: (status: number) => void): void;
  stat(): TableStats;
  freeStat(): TableStats;
  info(): EnvironmentInfo;
  readerCheck(): number;
  readerList(): string[];
}

export interface Txn extends Addressed {
  commit(): void;
  abort(): void;
}

export interface Dbi extends Addressed {
  readonly dbi: number;
  close(): void;
  drop(): void;
  stat(): TableStats;
}

export interface NativeCursor extends Addressed {
  close(): void;
}

export interface Compression {
  setBuffer(to: ArrayBufferLike, offset: number, size: number, dict: Buffer, length: number): void;
}

interface Addon {
  version: { nodeCompiledVersion?: number };
  Env: new () => Env;
  Txn: new (env: Env, flags: number) => Txn;
  Dbi: new (env: Env, flags: number, name: string | null, keys: number, to?: Compression) => Dbi;
  Cursor: new (dbi: Dbi, txn: number) => NativeCursor;
  Compression: new (options: { dictionary: Buffer; startingOffset: number }) => Compression;
  getByBinary(dbi: number, keySize: number, ifNotTxnId: number, txn: number): number;
  position(cursor: number, flags: number, offset: number, keySize: number, end: number): number;
  iterate(cursor: number): number;
  getCurrentValue(cursor: number): number;
  prefetch(dbi: number, keys: number, done: (error?: Error) => void): void;
  resetTxn(txn: number): void;
  /** Throws a failure, or in the build for this version of Node returns it. */
  write(env: number, instruction: number): number | undefined;
  attemptLock(env: number, keySize: number, onUnlocked: (() => void) | undefined): boolean;
  unlock(env: number, keySize: number, onlyCheck: boolean): boolean;
  getUserSharedBuffer(
    env: number,
    keySize: number,
    initial: ArrayBuffer,
    onNotified?: () => void,
  ): ArrayBuffer;
  notifyUserCallbacks(env: number, keySize: number): boolean;
  getBufferAddress(buffer: Uint8Array): number;
  lmdbError(status: number): never;
  getEnvsPointer(): number;
  enableDirectV8(target: Partial<Addon>, fastCalls: boolean): void;
  clearKeptObjects: () => void;
}

function isBuiltForThisNode({ version }: Addon): boolean {
  const otherRuntime = 'bun' in process.versions || 'deno' in process.versions;
  return !otherRuntime && version.nodeCompiledVersion === parseInt(process.versions.node);
}

function load(): Addon {
  const addon = loadEngineAddon() as Addon;
  // Sets up this thread's table of mapped buffers, without which a read of 16 MiB crashes.
  addon.getEnvsPointer();
  const direct: Partial<Addon> = {};
  if (isBuiltForThisNode(addon)) addon.enableDirectV8(direct, false);
  // Its functions are not enumerable, so spreading would miss them.
  const names = Object.getOwnPropertyNames(addon) as (keyof Addon)[];
  const entries = names.map((name) => [name, Reflect.get(name in direct ? direct : addon, name)]);
  return {
    ...(Object.fromEntries(entries) as Addon),
    // Only the build for this version of Node can reach into V8.
    clearKeptObjects: direct.clearKeptObjects ?? ((): void => undefined),
    // A thread that is ended inside a write transaction hangs the process, so Dbi and these stay bare.
    Env: interruptible(addon.Env, ['commitTxn', 'abortTxn']),
    Txn: interruptible(addon.Txn),
    Cursor: interruptible(addon.Cursor),
    Compression: interruptible(addon.Compression),
  };
}

export const engine: Addon = load();

/** Whether the engine was built for this version of Node, which makes its reads a little faster. */
export const v8AccelerationEnabled: boolean = isBuiltForThisNode(engine);

/** The longest key of a file with 4 KiB pages. Where the system's pages are larger, so are keys. */
export const PORTABLE_KEY_SIZE = 1978;

/** Flags of `Env.open`. */
export const OVERLAPPING_SYNC = 0x1000;
export const NO_SUBDIR = 0x4000;
export const NO_SYNC = 0x10000;
export const READ_ONLY = 0x20000;
export const NO_READ_AHEAD = 0x800000;
export const REMAP_CHUNKS = 0x4000000;
export const SAFE_RESTORE = 0x800;

/** Flags of a table. */
export const DUP_SORT = 0x04;
export const INTEGER_KEY = 0x08;
export const VERSIONS = 0x100;
export const CREATE = 0x40000;
/** reverseKey, dupFixed, integerDup and reverseDup, which lmdb-js does not document. */
export const OTHER_ORDERS = 0x02 | 0x10 | 0x20 | 0x40;

/** Compares keys with `memcmp`. lmdb-js's own comparator agrees, but reads past the key's end. */
export const BINARY_KEYS = 3;
export const NO_DBI = 0xffffffff;
export const SYNCHRONOUS_TXN = 3;

/** Results. */
export const KEY_EXISTS = -30799;
export const NOT_FOUND = -30798;
export const INCOMPATIBLE = -30784;
export const BAD_VALUE_SIZE = -30781;
/** The value was found, and its size is in the first word of the key buffer. */
export const SIZE_IN_KEY_BUFFER: readonly number[] = [-30000, -30001];

export function engineError(context: string, status: number): SluiceError {
  try {
    engine.lmdbError(status);
  } catch (cause) {
    return wrapError('SLUICE_IO', context, cause);
  }
}
