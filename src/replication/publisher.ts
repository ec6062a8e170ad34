import type { Database, Key } from '../index.js';
import { Cluster } from './cluster.js';
import { noteOf } from './epochs.js';
import { closed, hasCode } from './errors.js';
import { checkPublishable } from './primary.js';
import { Progress } from './progress.js';
import { Sender } from './sender.js';
import { Service } from './service.js';
import { settingsOf } from './settings.js';
import { shipping } from './shipping.js';
import type { Publisher, PublishOptions } from './types.js';

/** For how long `close` goes on sending. */
const CLOSING_TIME = 5000;

/** Sends a store's commits to a stream. It resolves once a replica can start from that stream. */
export async function publish<V, K extends Key>(
  db: Database<V, K>,
  options: PublishOptions,
): Promise<Publisher> {
  const port = shipping.portOf(db);
  const settings = settingsOf(options);
  checkPublishable(port);
  const progress = new Progress(settings.timeout);
  const service: Service = new Service('publisher', new Cluster(settings), progress, {
    work: (connection) => new Sender(connection, port, progress, service.onSound).run(),
    beforeEnding() {
      // These are safe with the new primary, even if their acknowledgement was lost.
      const survived = port.lineage && noteOf(port.lineage).survived;
      if (survived !== undefined) progress.moveTo(survived);
    },
  });
  service.watch(port);
  await service.start();

  const status: Publisher['status'] = () => {
    if (service.isStoreOpen) progress.goal = port.txnId;
    const common = service.status('publishing');
    return hasCode(common.error, 'SLUICE_SUPERSEDED') ? { ...common, state: 'superseded' } : common;
  };
  return {
    reached: async (txnId = port.txnId, options) => progress.reached(txnId, options),
    status,
    async close() {
      if (status().state === 'publishing') {
        const signal = AbortSignal.timeout(CLOSING_TIME);
        // What is left stays in history, and those who wait for it are told below.
        await Promise.allSettled([progress.reached(port.txnId, { signal })]);
      }
      await service.stop(closed('publisher'));
    },
  };
}
