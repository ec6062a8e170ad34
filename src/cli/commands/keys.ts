import { fstatSync } from 'node:fs';
import { emptyRangeHint } from '../absent-key.js';
import type { Command } from '../command.js';
import { entryJson } from '../entry-json.js';
import { RANGE_FLAGS, SETTINGS_FLAGS } from '../flags.js';
import { decodeKey, show, showKey } from '../notation.js';
import { print, report, showProgress } from '../output.js';
import { rangeFromFlags } from '../range.js';
import { withDatabase } from '../store.js';
import { stringify } from '../typed-json.js';

export const keys: Command = {
  summary: 'List keys in order, with or without values',
  operands: [],
  flags: ['db', 'values', 'count', ...RANGE_FLAGS, 'string', ...SETTINGS_FLAGS],
  examples: [
    'sluicedb keys store --prefix user: --limit 10',
    'sluicedb keys store --values --json',
  ],
  run: (path, _operands, flags) =>
    withDatabase(path, flags, 'read', async (opened) => {
      const { db, settings } = opened;
      const range = { ...rangeFromFlags(flags, settings), binaryKeys: true };
      const [first] = db.getKeys(range);
      const hint = first === undefined && emptyRangeHint(opened, flags);
      if (hint) report(hint);
      if (flags.count) {
        const count = flags.values ? db.getCount(range) : db.getKeysCount(range);
        return print(String(Math.min(count, flags.limit ?? Infinity)));
      }
      const lines = flags.values
        ? db.getRange({ ...range, versions: true }).map((entry) => {
            const key = decodeKey(entry.key, settings);
            if (flags.json) return JSON.stringify(entryJson({ ...entry, key }));
            return `${showKey(key, settings)}\t${show(entry.value)}`;
          })
        : db.getKeys(range).map((stored) => {
            const key = decodeKey(stored, settings);
            return flags.json ? stringify(key) : showKey(key, settings);
          });
      // A pipe may lead to a pager, which has the terminal.
      const toFile = fstatSync(process.stdout.fd).isFile();
      let count = 0;
      for (const line of lines) {
        await print(line);
        if (toFile) showProgress('Listing', ++count);
      }
    }),
};
