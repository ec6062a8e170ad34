import { isUtf8 } from 'node:buffer';
import { absentKey } from '../absent-key.js';
import type { Command } from '../command.js';
import { entryJson } from '../entry-json.js';
import { SETTINGS_FLAGS } from '../flags.js';
import { holdsBytes, parseKey, show } from '../notation.js';
import { print, write } from '../output.js';
import { withDatabase } from '../store.js';
import { stringify } from '../typed-json.js';

export const get: Command = {
  summary: 'Print the value of a key',
  operands: ['<key>'],
  flags: ['db', 'string', ...SETTINGS_FLAGS],
  details: 'With dupSort it prints every value. --json adds the key, version and expiry time.',
  examples: ['sluicedb get store greeting', `sluicedb get store '["user",42]' --json`],
  run: (path, [typed = ''], flags) =>
    withDatabase(path, flags, 'read', async (opened) => {
      const { db, settings } = opened;
      const key = parseKey(typed, settings, flags.string);
      let found = false;
      const range = { start: key, end: key, inclusiveEnd: true, versions: true, binaryKeys: true };
      // A range takes bounds that are no keys, such as the empty array.
      const entries = db.doesExist(key) ? db.getRange(range) : [];
      for (const entry of entries) {
        found = true;
        if (flags.json) await print(JSON.stringify(entryJson({ ...entry, key })));
        else if (settings.dupSort) await print(show(entry.value));
        else await printValue(entry.value, holdsBytes(settings) || flags.encoding === 'binary');
      }
      if (!found) throw absentKey(opened, key, typed);
    }),
};

function printValue(value: unknown, raw: boolean): Promise<void> | undefined {
  const { isTTY } = process.stdout;
  if (raw && Buffer.isBuffer(value)) {
    if (!isTTY) return write(value);
    if (isUtf8(value)) return print(value.toString());
  }
  return print(typeof value === 'string' ? value : stringify(value, isTTY ? 2 : undefined));
}
