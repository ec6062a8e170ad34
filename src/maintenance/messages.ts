/* What passes between the caller's process and the one that does the work. */
import type { Location } from '../base/location.js';
import type { KeyEncoding } from '../base/settings.js';
import type { JournalEnd } from '../journal/open-journals.js';
import type { DatabaseOptions } from '../options/types.js';
import type { Failure } from '../worker/jobs.js';
import type { CompactResult, Problem } from './types.js';

/** The options of one database, without the functions and symbols that cannot be sent. */
export interface PortableOptions {
  plain: DatabaseOptions;
  /** The description of a `sharedStructuresKey` that is a symbol. */
  structuresSymbol: string | undefined;
  customKeys: boolean;
}

export interface Request {
  kind: 'verify' | 'compact' | 'repair' | 'destroy';
  location: Location;
  /** For `verify`, if the caller's thread has the store open. */
  knownEnd?: JournalEnd;
  /** Only for a repair. */
  target: Location | undefined;
  encryptionKey: Uint8Array | undefined;
  lockTimeout: number | undefined;
  databases: Map<string | null, PortableOptions>;
}

export interface PortableProblem extends Omit<Problem, 'key'> {
  key: { bytes: Buffer; encoding: KeyEncoding } | undefined;
}

export type Message =
  | { kind: 'progress'; entries: number }
  | { kind: 'problem'; problem: PortableProblem }
  | { kind: 'done'; entries: number; sizes: CompactResult | undefined }
  | { kind: 'failed'; failure: Failure };
