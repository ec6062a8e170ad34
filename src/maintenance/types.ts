import type { ErrorCode } from '../base/errors.js';
import type { Key } from '../base/key.js';
import type { DatabaseOptions } from '../options/types.js';

/** The database options describe the root. Only a store that lmdb-js wrote needs them. */
export interface MaintenanceOptions extends DatabaseOptions {
  encryptionKey?: string | Uint8Array;
  /** Whether the path is the data file itself, as for `open`. */
  noSubdir?: boolean;
  /** The options of named databases, by name. */
  databases?: Record<string, DatabaseOptions>;
  /** Called now and then with the number of entries so far. If it throws, the work is given up. */
  onProgress?: (progress: { entries: number }) => void;
  /** For `verify`: after how many milliseconds without progress it has hung. The default is 60,000. */
  timeout?: number;
  /** As for `open`: milliseconds after which a wait for another opener ends with an error. */
  lockTimeout?: number;
}

/** Something that is wrong with a store. */
export interface Problem {
  /** Null for the root, and undefined if the problem is not that of one database. */
  database: string | null | undefined;
  /** The entry, if it is known. A key that cannot be decoded is given as its bytes. */
  key?: Key;
  code: ErrorCode;
  message: string;
}

export interface VerifyResult {
  ok: boolean;
  /** How many entries were decoded. */
  entries: number;
  problems: Problem[];
}

export interface CompactResult {
  /** The size of the data file and the journal. */
  bytesBefore: number;
  bytesAfter: number;
}

export interface RepairResult {
  /** How many entries of the new store were decoded. */
  entries: number;
  problems: Problem[];
}
