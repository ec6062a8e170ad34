/* Says that a key or a range has nothing, and what may have been meant instead. */
import type { Key } from '../index.js';
import { EXIT, Failure } from './failure.js';
import type { Flags } from './flags.js';
import { decodeKey, showKey } from './notation.js';
import { rangeFromFlags } from './range.js';
import { type Opened, titleOf } from './store.js';
import { stringify } from './typed-json.js';

export function absentKey(opened: Opened, key: Key, typed: string): Failure {
  const { db, settings } = opened;
  const shown = typeof key === 'string' ? stringify(key) : showKey(key, settings);
  const isString =
    settings.keyEncoding === 'ordered-binary' && key !== typed && db.doesExist(typed);
  const hint = isString
    ? `. The string ${stringify(typed)} is a key: add --string`
    : hintAtDatabases(opened);
  return new Failure(`There is no key ${shown} in ${titleOf(db.name)}${hint}`, EXIT.negative);
}

/** For a range without keys. Undefined if there is no hint to give, since that is no error. */
export function emptyRangeHint(opened: Opened, flags: Flags): string | undefined {
  const { db, settings } = opened;
  const asStrings = rangeFromFlags({ ...flags, string: true }, settings);
  const [match] =
    settings.keyEncoding === 'ordered-binary' && !flags.string
      ? db.getKeys({ ...asStrings, binaryKeys: true })
      : [];
  const hint =
    match === undefined
      ? hintAtDatabases(opened)
      : `. The string ${stringify(decodeKey(match, settings))} is a key: add --string`;
  return hint ? `No key matches in ${titleOf(db.name)}${hint}` : undefined;
}

function hintAtDatabases({ db, stats }: Opened): string {
  const hasOnlyNamed = db.name === null && stats.entryCount === 0 && stats.databases.length > 0;
  return hasOnlyNamed ? '. It is empty: choose a named one with --db' : '';
}
