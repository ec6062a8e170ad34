import type { Key } from '../index.js';
import { EXIT, Failure } from './failure.js';
import { showKey } from './notation.js';
import { type Opened, titleOf } from './store.js';
import { stringify } from './typed-json.js';

/** Says that a key is absent, and what may have been meant instead. */
export function absentKey({ db, settings, stats }: Opened, key: Key, typed: string): Failure {
  const shown = typeof key === 'string' ? stringify(key) : showKey(key, settings);
  let hint = '';
  if (settings.keyEncoding === 'ordered-binary' && key !== typed && db.doesExist(typed)) {
    hint = `. The string ${stringify(typed)} is a key: add --string`;
  } else if (db.name === null && stats.entryCount === 0 && stats.databases.length > 0) {
    hint = '. It is empty: choose a named one with --db';
  }
  return new Failure(`There is no key ${shown} in ${titleOf(db.name)}${hint}`, EXIT.negative);
}
