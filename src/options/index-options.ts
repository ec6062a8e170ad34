/* The option `indexes`. */
import type { IndexSettings } from '../base/settings.js';
import { type Check, check, flag, invalidOption, isPlainObject, type Options } from './checks.js';
import type { IndexOptions } from './types.js';

const isPath = (value: unknown): boolean =>
  typeof value === 'string' && !value.split('.').includes('');

const CHECKS: Record<string, Check> = {
  field: [
    "a path such as 'address.country', or an array of paths",
    (value) =>
      Array.isArray(value)
        ? value.length > 0 && [...(value as unknown[])].every(isPath)
        : isPath(value),
  ],
  unique: flag,
  multi: flag,
};

/** A copy in which nothing is left out. An unknown option is refused: it may be a slip for `unique`. */
export function readIndexes(given: unknown): Record<string, IndexSettings> {
  if (!isPlainObject(given)) {
    throw invalidOption("indexes must be an object such as { email: { field: 'email' } }");
  }
  const read = ([name, options]: [string, unknown]): [string, IndexSettings] => {
    const title = `indexes.${name}`;
    if (!isPlainObject(options) || (options as Options).field == null) {
      throw invalidOption(`${title} must be an object with a field, such as { field: 'email' }`);
    }
    const unknown = Object.keys(options).find((option) => !Object.hasOwn(CHECKS, option));
    if (unknown) throw invalidOption(`${title} takes field, unique and multi, and not ${unknown}`);
    check(options as Options, CHECKS, `${title}.`);
    return [name, settingsOf(options as IndexOptions)];
  };
  return Object.fromEntries(Object.entries(given).map(read));
}

export function settingsOf({ field, unique, multi }: IndexOptions): IndexSettings {
  return { field: field.slice(), unique: Boolean(unique), multi: Boolean(multi) };
}
