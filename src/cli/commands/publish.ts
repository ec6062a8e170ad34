import { publish as startPublisher } from '../../replication/nats.js';
import { shipping } from '../../replication/shipping.js';
import type { Command } from '../command.js';
import { report } from '../output.js';
import { CLUSTER_FLAGS, clusterOptions, CREDENTIALS_HELP } from '../replication/options.js';
import { runUntilStopped } from '../replication/status.js';
import { openRoot, withStore } from '../store.js';

export const publish: Command = {
  summary: "Send the store's commits to a NATS stream, until stopped",
  operands: [],
  flags: [...CLUSTER_FLAGS, 'replicas', 'snapshots', 'snapshot-after'],
  details: `It turns on the store's history if that is off.\n${CREDENTIALS_HELP}`,
  examples: ['sluicedb publish store --servers 10.0.0.1:4222,10.0.0.2:4222 --stream shop'],
  run(path, _operands, flags) {
    const options = clusterOptions(flags);
    return withStore(path, flags, 'change', async (root) => {
      if (!shipping.portOf(root).hasHistory) {
        await openRoot(path, flags, { history: true }).close();
        report(`Turned on the history of ${path}, which publishing needs`);
      }
      await runUntilStopped(startPublisher(root, options), flags, options.signal);
    });
  },
};
