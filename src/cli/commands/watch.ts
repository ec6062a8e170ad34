import type { Change, Settings } from '../../index.js';
import type { Command } from '../command.js';
import { BOUND_FLAGS, SETTINGS_FLAGS } from '../flags.js';
import { interruption } from '../interrupt.js';
import { show, showKey } from '../notation.js';
import { flush, print, report } from '../output.js';
import { rangeFromFlags } from '../range.js';
import { titleOf, withDatabase } from '../store.js';
import { stringify } from '../typed-json.js';

export const watch: Command = {
  summary: 'Print changes as they are committed',
  operands: [],
  flags: ['db', ...BOUND_FLAGS, 'after', 'limit', 'string', ...SETTINGS_FLAGS],
  examples: ['sluicedb watch store --prefix order:', 'sluicedb watch store --json --after 1041'],
  run: (path, _operands, flags) =>
    withDatabase(path, flags, 'read', async ({ db, settings }) => {
      let remaining = flags.limit ?? Infinity;
      if (remaining === 0) return;
      const signal = interruption();
      const changes = db.watch(rangeFromFlags(flags, settings), { signal, after: flags.after });
      if (process.stderr.isTTY) report(`Watching ${titleOf(db.name)}. Ctrl-C stops`);
      try {
        for await (const change of changes) {
          const event = { ...eventOf(change), ...('last' in change && { last: change.last }) };
          await print(flags.json ? stringify(event) : lineOf(event, settings));
          await flush();
          if (--remaining === 0) break;
        }
      } catch (error) {
        // An interrupt is how a watch is meant to end.
        if (error !== signal.reason) throw error;
      }
    }),
};

interface Event {
  type: 'put' | 'remove' | 'clear';
  key?: unknown;
  value?: unknown;
  version?: number;
  txnId: number;
  last?: boolean;
}

function eventOf(change: Change<unknown, unknown>): Event {
  const { key, value, version, txnId } = change;
  if (change.cleared) return { type: 'clear', txnId };
  if ('removed' in change) return { type: 'remove', key, value: change.removed, txnId };
  if (value === undefined) return { type: 'remove', key, txnId };
  return { type: 'put', key, value, ...(version === undefined ? {} : { version }), txnId };
}

function lineOf(event: Event, settings: Settings): string {
  const columns: string[] = [event.type];
  // A consumer that follows history needs the position to go on from.
  if ('last' in event) columns.unshift(`${event.txnId}${event.last ? '' : '+'}`);
  if ('key' in event) columns.push(showKey(event.key, settings));
  if ('value' in event) columns.push(show(event.value));
  return columns.join('\t');
}
