/*
 * A dump is JSON Lines:
 *
 *   dump     = header, { database, { entry } }, end
 *   header   = {"format":"sluicedb-dump","version":1 or 2,"pageSize":N,"databases":[NAME or null,…],
 *               "history"?:{"maxBytes":N or null,"maxAge":N or null}}
 *   database = {"database":NAME or null,"settings":{…} or null,"structures"?:BASE64,
 *               "indexes"?:{NAME:{…},…}}
 *   entry    = {"key":K,"value"?:V,"version"?:N,"expires"?:MS,"bytes"?:BASE64}
 *   end      = {"end":true,"entries":N}
 *
 * K and V are typed JSON. `bytes` is the value as stored, and is there whenever encoding V would
 * not give exactly that. `settings` is null for an empty database that has none recorded. Only a
 * dump with `history` or `indexes` has version 2, so that a release without them refuses it.
 */
import { constants } from 'node:buffer';
import type { Indexes, Settings } from '../index.js';

export const FORMAT = 'sluicedb-dump';
export const FORMAT_VERSION = 2;

/** The bytes of a line or record, which is read as one string. With a line break, it still is one. */
export const MAX_LINE_SIZE = constants.MAX_STRING_LENGTH - 1;

export interface HeaderLine {
  format: typeof FORMAT;
  version: number;
  /** Decides how long a key may be. */
  pageSize: number;
  /** Those that have settings, so that `load` can refuse before it has written anything. */
  databases: (string | null)[];
  /** Null stands for no bound. */
  history?: { maxBytes: number | null; maxAge: number | null };
}

export interface DatabaseLine {
  database: string | null;
  settings: Settings | null;
  structures?: string;
  indexes?: Indexes;
}

export interface EntryLine {
  key: unknown;
  value?: unknown;
  version?: unknown;
  expires?: number;
  bytes?: string;
}

export interface EndLine {
  end: true;
  entries: number;
}

export function isDumpHeader(line: object): line is HeaderLine {
  return 'format' in line && line.format === FORMAT;
}
