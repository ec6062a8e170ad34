import type { RangeOptions, Settings } from '../../index.js';
import { absentKey } from '../absent-key.js';
import type { Command } from '../command.js';
import { EXIT, Failure, usageError } from '../failure.js';
import { type Flags, RANGE_FLAGS, SETTINGS_FLAGS } from '../flags.js';
import { parseKey, parseValue } from '../notation.js';
import { entriesText, print } from '../output.js';
import { rangeFromFlags } from '../range.js';
import { withDatabase } from '../store.js';

export const remove: Command = {
  summary: 'Remove a key, or a range of keys',
  operands: ['[key]', '[value]'],
  flags: ['db', ...RANGE_FLAGS, 'string', ...SETTINGS_FLAGS],
  details: 'With dupSort, a value after the key removes only that value.',
  examples: ['sluicedb remove store greeting', 'sluicedb remove store --prefix session:'],
  async run(path, [typed, text], flags) {
    // An empty bound, which an unset shell variable gives, would select nearly everything.
    const bounds = [flags.start, flags.end, flags.prefix];
    if (bounds.includes('')) throw usageError('--start, --end and --prefix cannot be empty');
    const hasRange = RANGE_FLAGS.some((name) => name in flags);
    if (typed === undefined ? !bounds.some(Boolean) : hasRange) {
      throw usageError('Give either a key, or a range with --start, --end or --prefix');
    }
    await withDatabase(path, flags, 'change', async (opened) => {
      const { db, settings } = opened;
      if (typed === undefined) {
        const removed = await db.removeRange(rangeToRemove(flags, settings));
        return print(flags.json ? JSON.stringify({ removed }) : `Removed ${entriesText(removed)}`);
      }
      if (text !== undefined && !settings.dupSort) {
        throw usageError('A value after the key needs a database with dupSort');
      }
      const key = parseKey(typed, settings, flags.string);
      const value = text === undefined ? undefined : parseValue(text, settings, flags.string);
      if (text !== undefined && value === undefined) {
        throw usageError('The value cannot be undefined. To remove all values, give only the key');
      }
      const removed = await db.transaction(() => {
        const count = settings.dupSort && text === undefined ? db.getValuesCount(key) : 1;
        return db.removeSync(key, value) ? count : 0;
      });
      if (removed > 0) return flags.json ? print(JSON.stringify({ removed })) : undefined;
      if (!db.doesExist(key)) throw absentKey(opened, key, typed);
      throw new Failure(`The key ${typed} does not have the value ${text}`, EXIT.negative);
    });
  },
};

function rangeToRemove(flags: Flags, settings: Settings): RangeOptions {
  const range = rangeFromFlags(flags, settings);
  for (const name of ['start', 'end', 'prefix'] as const) {
    if (flags[name] !== undefined && isEmptyBound(range[name])) {
      throw usageError(`--${name} cannot be ${flags[name]}, which is no bound at all`);
    }
  }
  return range;
}

/** What an unset variable gives between quotes or brackets. */
function isEmptyBound(bound: unknown): boolean {
  if (Array.isArray(bound)) return bound.flat(Infinity).every((part) => part === undefined);
  return bound === undefined || bound === '' || (bound instanceof Uint8Array && bound.length === 0);
}
