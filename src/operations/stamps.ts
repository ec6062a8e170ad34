import { invalidArgument, invalidOption } from '../options/checks.js';
import type { ExpiryOptions, PutOptions } from '../options/types.js';
import type { EntryFormat } from '../tables/entry-format.js';

/** What is stored in front of a value, as far as its database has versions and expiry. */
export interface Stamps {
  readonly version: number;
  /** In milliseconds since the epoch, or 0 for never. */
  readonly expires: number;
}

export const NO_STAMPS: Stamps = { version: 0, expires: 0 };

/** The latest time that a Date can hold. */
const END_OF_TIME = 8.64e15;

export function stampsOf(format: EntryFormat, options: PutOptions): Stamps {
  return { version: versionOf(options), expires: expiryOf(format, options) ?? 0 };
}

function versionOf({ version }: PutOptions): number {
  if (version == null || typeof version === 'number') return version || 0;
  throw invalidArgument('The version', 'a number', version);
}

/** Undefined if the options do not say. */
export function expiryOf(format: EntryFormat, { ttl, expires }: ExpiryOptions): number | undefined {
  const given = ttl ?? expires;
  if (given == null) return undefined;
  const name = ttl == null ? 'expires' : 'ttl';
  if (!format.settings.expiry) {
    throw invalidOption(`${name} needs a database opened with expiry: true`);
  }
  if (ttl != null && expires != null) throw invalidOption('Give ttl or expires, not both');
  if (typeof given !== 'number' || !(given >= 0)) {
    throw invalidArgument(name, 'a number of milliseconds, not below 0', given);
  }
  if (given === Infinity) return 0;
  // A stored 0 means never.
  return Math.min(Math.max(Math.ceil(ttl == null ? given : Date.now() + given), 1), END_OF_TIME);
}
