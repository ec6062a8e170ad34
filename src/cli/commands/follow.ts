import { follow as startReplica } from '../../replication/nats.js';
import type { Command } from '../command.js';
import {
  CLUSTER_FLAGS,
  clusterOptions,
  CREDENTIALS_HELP,
  withAnyEncoders,
} from '../replication/options.js';
import { runUntilStopped } from '../replication/status.js';

export const follow: Command = {
  summary: 'Keep a replica up to date from a NATS stream, until stopped',
  operands: [],
  flags: CLUSTER_FLAGS,
  details: `It makes the replica if there is none, and ends when that is promoted.\n${CREDENTIALS_HELP}`,
  examples: ['sluicedb follow copy --servers 10.0.0.1:4222,10.0.0.2:4222 --stream shop'],
  run(path, _operands, flags) {
    const options = clusterOptions(flags);
    const start = withAnyEncoders(options, (each) => startReplica(path, each));
    return runUntilStopped(start, flags, options.signal);
  },
};
