import { clearTimeout, setTimeout } from '../base/timers.js';
import { type Key, type RootDatabase, SluiceError } from '../index.js';
import { Cluster } from './cluster.js';
import { Copy } from './copy.js';
import { noteOf } from './epochs.js';
import { closed, invalidOption } from './errors.js';
import { Progress } from './progress.js';
import { promote, type Promoted } from './promotion.js';
import { Receiver } from './receiver.js';
import { Service } from './service.js';
import { settingsOf } from './settings.js';
import type { FollowOptions, Replica } from './types.js';

/** For how long a replica that has its store waits to catch up before it is handed out. */
const STARTING_TIME = 3000;

/** Keeps the store at `path` equal to the primary. It makes the store from a snapshot if there is none. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as for `open`
export async function follow<V = any, K extends Key = Key>(
  path: string,
  options: FollowOptions,
): Promise<Replica<V, K>> {
  const settings = settingsOf(options);
  if ((settings.until.txnId ?? settings.until.time) !== undefined) {
    throw invalidOption('txnId and time are options of restore: a replica follows to the end');
  }
  const follower = new Follower(new Cluster(settings), new Copy(path, settings));
  // The follower holds the credentials, so it is kept where printing the replica cannot show it.
  return {
    db: (await follower.start()) as unknown as RootDatabase<V, K>,
    reached: (txnId, options) => follower.progress.reached(txnId, options),
    status: () => follower.status(),
    promote: () => follower.promote(),
    close: () => follower.close(),
  };
}

class Follower {
  readonly progress: Progress;
  private readonly service: Service;
  private readonly closing = new AbortController();
  private promotion: Promise<Promoted> | undefined;
  private isPromoted = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly copy: Copy,
  ) {
    const progress = (this.progress = new Progress(cluster.settings.timeout));
    this.service = new Service('replica', cluster, progress, {
      work: (connection) => new Receiver(connection, copy, progress).follow(this.service.onSound),
      standsAlone: () => copy.opened !== undefined,
      // Another process may have promoted the store.
      beforeEnding: () => (copy.port.lineage?.role === 'primary' ? this.notePromoted() : undefined),
    });
  }

  async start(): Promise<RootDatabase> {
    const { copy, service } = this;
    let timer: NodeJS.Timeout | undefined;
    const onOpen = (): void => {
      service.watch(copy.port);
      if (!copy.lineage.diverged) this.reachOwnState();
      timer = setTimeout(() => service.countAsStarted(), STARTING_TIME);
    };
    try {
      copy.onCreated = onOpen;
      if (copy.exists) await copy.open().then(onOpen);
      await service.start();
      return copy.opened?.db as RootDatabase;
    } catch (error) {
      await this.close();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  status(): ReturnType<Replica['status']> {
    const status = this.service.status('following');
    return this.isPromoted && !this.closing.signal.aborted
      ? { ...status, state: 'promoted' }
      : status;
  }

  promote(): Promise<Promoted> {
    return (this.promotion ??= this.tryPromotion().catch((error: unknown) => {
      this.promotion = undefined;
      throw error;
    }));
  }

  async close(): Promise<void> {
    this.closing.abort(closed('replica'));
    await Promise.allSettled([this.service.stop(closed('replica')), this.promotion]);
    await this.copy.opened?.db.close();
  }

  private async tryPromotion(): Promise<Promoted> {
    const { copy, progress, service } = this;
    if (progress.ending) throw progress.ending;
    await service.suspend();
    try {
      const promoted = await promote(this.cluster, copy, progress, this.closing.signal);
      await service.stop(this.notePromoted());
      return promoted;
    } finally {
      service.resume();
    }
  }

  private reachOwnState(): void {
    const { lineage, txnId } = this.copy.port;
    if (lineage) this.progress.learnOf(noteOf(lineage).epochs);
    this.progress.moveTo(txnId);
  }

  private notePromoted(): SluiceError {
    this.isPromoted = true;
    this.reachOwnState();
    return new SluiceError('SLUICE_CLOSED', 'The replica has been promoted, and follows no more');
  }
}
