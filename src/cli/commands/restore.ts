import { restore as restoreStore } from '../../replication/nats.js';
import type { Command } from '../command.js';
import { usageError } from '../failure.js';
import { print, withElapsedTime } from '../output.js';
import {
  CLUSTER_FLAGS,
  clusterOptions,
  CREDENTIALS_HELP,
  withAnyEncoders,
} from '../replication/options.js';

export const restore: Command = {
  summary: 'Build a new store from a NATS stream',
  operands: [],
  flags: [...CLUSTER_FLAGS, 'txn-id', 'time'],
  details: CREDENTIALS_HELP,
  examples: [
    'sluicedb restore store --servers 10.0.0.1:4222 --stream shop',
    'sluicedb restore store --servers 10.0.0.1:4222 --stream shop --time 2030-01-31T12:00:00Z',
  ],
  async run(path, _operands, flags) {
    const until = {
      txnId: flags['txn-id'],
      time: flags.time === undefined ? undefined : timeOf(flags.time),
    };
    const work = withAnyEncoders(clusterOptions(flags), (options) =>
      restoreStore(path, { ...options, ...until }),
    );
    const result = await withElapsedTime('Restoring', work);
    await print(
      flags.json ? JSON.stringify(result) : `Restored ${path} as of txnId ${result.txnId}`,
    );
  },
};

/** `Date.parse` alone would make some date of almost any text. */
function timeOf(text: string): number {
  const time = /^\d{4}-\d\d-\d\d/.test(text)
    ? Date.parse(text)
    : /^\d+$/.test(text)
      ? Number(text)
      : NaN;
  if (Number.isFinite(time)) return time;
  throw usageError(`--time must be in ISO 8601, or milliseconds since 1970, not "${text}"`);
}
