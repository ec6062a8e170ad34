import { copyBytes, type ViewedBuffer, withDataView } from '../base/bytes.js';
import { KEY_ROOM, MAX_DATABASES, MAX_KEY_SIZE } from '../base/limits.js';
import { dataFileOf, type Location } from '../base/location.js';
import {
  engine,
  type Env,
  NO_READ_AHEAD,
  NO_SUBDIR,
  NO_SYNC,
  READ_ONLY,
  REMAP_CHUNKS,
} from './engine.js';
import { defaultMapSize } from './map-size.js';
import { checkFilesOpen, needsWritableMap, openFailure, reserveReaderFile } from './open-files.js';
import { findHead } from './pages/data-file.js';
import { freeTreeLimits } from './pages/free-tree-limits.js';
import { TableNames } from './table-names.js';
import { ValueTarget } from './value-target.js';

/** The engine's own default, which the umask narrows. */
const DEFAULT_MODE = 0o664;
const DEFAULT_MAX_READERS = 1024;
/** A new file gets the system's page size, which is at least this. */
const LEAST_DEFAULT_PAGE_SIZE = 4096;

/** Electron allows no buffers outside its own heap. */
export const SHARES_COUNTERS: boolean = !('electron' in process.versions);
/** Handles of tables that were dropped elsewhere stay open until that is checkpointed. */
export const ALL_HANDLES: number = MAX_DATABASES + 96;

export interface EngineOptions {
  /** The files cannot be written, or must not be. */
  readOnly?: boolean;
  /** Nothing has to outlive the process, so the tree is never flushed. */
  temporary?: boolean;
  encryptionKey?: Uint8Array;
  mapSize?: number;
  pageSize?: number;
  maxReaders?: number;
  noReadAhead?: boolean;
  permissionsMode?: number;
}

/** This thread's connection to the engine, and the buffers through which it passes bytes. */
export class Environment {
  readonly env: Env;
  /** Keys go in at 0; cursors give them back further in. */
  readonly keyBuffer: ViewedBuffer = withDataView(Buffer.alloc(KEY_ROOM));
  readonly keyWords: Uint32Array = new Uint32Array(this.keyBuffer.buffer);
  /** Values as they are stored. */
  readonly raw: ValueTarget = new ValueTarget();
  readonly names: TableNames;
  readonly pageSize: number;
  readonly maxKeySize: number;
  readonly maxReaders: number;
  /** The lowest descriptor that was free when the engine opened its files. */
  readonly firstDescriptor: number;
  readonly sharesCounters: boolean = SHARES_COUNTERS;
  /** The cursor whose entry the buffers hold, if no other read has come since. */
  owner: object | undefined;
  /** Whether the newest read transaction is reset. Any call that uses it by default renews it. */
  defaultIsReset = false;

  constructor(
    location: Location,
    readonly options: EngineOptions,
    { extraFlags = 0, handleCount = ALL_HANDLES } = {},
  ) {
    const {
      encryptionKey,
      mapSize = defaultMapSize(),
      pageSize,
      permissionsMode = DEFAULT_MODE,
    } = options;
    this.maxReaders = options.maxReaders ?? DEFAULT_MAX_READERS;
    const flags =
      (location.singleFile ? NO_SUBDIR : 0) |
      (options.readOnly && !needsWritableMap(location) ? READ_ONLY : 0) |
      (options.temporary ? NO_SYNC : 0) |
      (options.noReadAhead ? NO_READ_AHEAD : 0) |
      (encryptionKey ? REMAP_CHUNKS : 0);
    const settings = {
      path: location.path,
      keyBytes: this.keyBuffer,
      maxDbs: handleCount,
      maxReaders: this.maxReaders,
      mapSize,
      pageSize,
      permissionsMode,
      encryptionKey,
    };
    try {
      this.firstDescriptor = checkFilesOpen(location, options.readOnly ?? false, permissionsMode);
      if (!options.readOnly) reserveReaderFile(location, this.maxReaders, permissionsMode);
      this.env = new engine.Env();
      this.env.open(
        { ...settings, ...freeListSettings(location, pageSize) },
        flags | extraFlags,
        0,
      );
    } catch (cause) {
      throw openFailure(location, cause);
    }
    this.pageSize = this.env.stat().pageSize;
    this.names = new TableNames(dataFileOf(location), this.pageSize, encryptionKey);
    this.maxKeySize = Math.min(this.env.getMaxKeySize(), MAX_KEY_SIZE);
  }

  /** Puts a key where the engine looks for it, and returns its length. */
  setKey(bytes: Uint8Array, start: number, end: number, uint32: boolean): number {
    this.owner = undefined;
    copyKey(bytes, start, end, this.keyBuffer, 0, uint32);
    return end - start;
  }

  /** The same for the name of something that the threads of the process share. */
  setName(name: string): number {
    this.owner = undefined;
    return this.keyBuffer.write(name);
  }

  /** A number that starts at zero, and that all threads with this file open share. */
  counter(name: string): Int32Array {
    const initial = new ArrayBuffer(Int32Array.BYTES_PER_ELEMENT);
    if (!this.sharesCounters) return new Int32Array(initial);
    return new Int32Array(
      engine.getUserSharedBuffer(this.env.address, this.setName(name), initial),
    );
  }
}

/**
 * Bounds how much of the free list one commit loads, and so how many records it makes of that.
 *
 * Nothing is retained for the next commit. That one would store only the parts that it changed, and
 * aborts the process if it has meanwhile chosen other keys for the rest, as it can under a snapshot.
 */
function freeListSettings(location: Location, newPageSize = LEAST_DEFAULT_PAGE_SIZE): object {
  const limits = freeTreeLimits(findHead(dataFileOf(location))?.pageSize ?? newPageSize);
  return { maxFreeSpaceToLoad: limits.loadedEntries, maxFreeSpaceToRetain: 0 };
}

/** Above the tree, uint32 keys are big-endian so that they sort as bytes. In it they are not. */
export function copyKey(
  source: Uint8Array,
  start: number,
  end: number,
  target: Uint8Array,
  at: number,
  uint32: boolean,
): void {
  if (uint32) while (end > start) target[at++] = source[--end];
  else copyBytes(source, start, end, target, at);
}
