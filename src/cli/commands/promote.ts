import { promoteAt } from '../../replication/promotion.js';
import type { Command } from '../command.js';
import { print, withElapsedTime } from '../output.js';
import {
  CLUSTER_FLAGS,
  clusterOptions,
  CREDENTIALS_HELP,
  withAnyEncoders,
} from '../replication/options.js';

export const promote: Command = {
  summary: 'Make a replica the primary',
  operands: [],
  flags: [...CLUSTER_FLAGS, 'replicas'],
  details: `"sluicedb follow" may be running on it. Run "sluicedb publish" afterwards.\n${CREDENTIALS_HELP}`,
  examples: ['sluicedb promote copy --servers 10.0.0.1:4222,10.0.0.2:4222 --stream shop'],
  async run(path, _operands, flags) {
    const work = withAnyEncoders(clusterOptions(flags), (options) => promoteAt(path, options));
    const result = await withElapsedTime('Catching up', work);
    const text = `${path} is the primary of epoch ${result.epoch}, after txnId ${result.txnId}`;
    await print(flags.json ? JSON.stringify(result) : text);
  },
};
