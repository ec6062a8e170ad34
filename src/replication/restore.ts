import { destroy, SluiceError } from '../index.js';
import { Cluster } from './cluster.js';
import { Copy } from './copy.js';
import { isLost } from './epochs.js';
import { Progress } from './progress.js';
import { Receiver } from './receiver.js';
import { settingsOf } from './settings.js';
import type { RestoreOptions } from './types.js';

/** Builds an ordinary, closed store from a stream, and tells its last commit. If it fails, it leaves none. */
export async function restore(path: string, options: RestoreOptions): Promise<{ txnId: number }> {
  const settings = settingsOf(options);
  const copy = new Copy(path, settings);
  if (copy.exists) throw new SluiceError('SLUICE_ALREADY_EXISTS', `There is a store at ${path}`);
  const { signal, until, timeout } = settings;
  const progress = new Progress(timeout);
  let txnId: number;
  try {
    await new Cluster(settings).tryForAWhile(signal, progress, (connection) =>
      receiveAll(new Receiver(connection, copy, progress), until.txnId),
    );
    // Until here it is a replica, so that what a crash leaves cannot be taken for the result.
    await copy.port.record(() => undefined);
    txnId = copy.port.txnId;
  } catch (error) {
    await copy.opened?.db.close();
    if (copy.wasMade) await destroy(path, settings.store);
    throw error;
  }
  await copy.opened?.db.close();
  return { txnId };
}

async function receiveAll(receiver: Receiver, wanted = Infinity): Promise<void> {
  const { log } = receiver;
  for (let isDone = false; !isDone;) {
    const tail = await log.look();
    const held = tail.head?.held.txnId ?? Infinity;
    if (wanted > held && tail.damagedAt !== undefined) throw receiver.damage(tail.damagedAt);
    if (wanted > held && wanted !== Infinity) {
      const message = `The stream "${log.name}" ends with commit ${held}, before ${wanted}`;
      throw new SluiceError('SLUICE_NOT_FOUND', message);
    }
    if (tail.head && isLost(tail.head.epochs, wanted)) {
      throw new SluiceError('SLUICE_NOT_FOUND', `Commit ${wanted} was lost in a failover`);
    }
    isDone = await receiver.catchUp(tail);
  }
}
