/* The life of a publisher or a replica: it starts, works through outages, and ends for a reason. */
import { messageOf } from '../base/errors.js';
import { SluiceError } from '../index.js';
import type { Port } from '../shipping/types.js';
import type { Cluster } from './cluster.js';
import type { Connection } from './connection.js';
import { closed, type Setback } from './errors.js';
import type { Progress } from './progress.js';
import type { Status } from './types.js';
import { whenAborted } from './waiting.js';

export interface Duty {
  work(connection: Connection): Promise<never>;
  /** Whether it has something to offer without the cluster, so that a setback need not fail its start. */
  standsAlone?(): boolean;
  /** Runs when the work has failed and the store is still open. It may name a better reason. */
  beforeEnding(): SluiceError | void;
}

export class Service {
  private port: Port | undefined;
  private unwatch: (() => void) | undefined;
  private epoch = 0;
  private running = new AbortController();
  private stopped: Promise<void> = Promise.resolve();
  private starting: { resolve(): void; reject(error: unknown): void } | undefined;
  isStoreOpen = false;

  constructor(
    private readonly name: string,
    private readonly cluster: Cluster,
    private readonly progress: Progress,
    private readonly duty: Duty,
  ) {}

  /** Ends the service when this store closes. */
  watch(port: Port): void {
    [this.port, this.isStoreOpen] = [port, true];
    this.unwatch = port.whenClosed(() => {
      this.isStoreOpen = false;
      void this.stop(closed('database'));
    });
  }

  /** Resolves once the work has shown itself sound. If it rejects, nothing is left running. */
  async start(): Promise<void> {
    const started = new Promise<void>((resolve, reject) => (this.starting = { resolve, reject }));
    const cancel = whenAborted(this.cluster.settings.signal, (reason) =>
      this.starting?.reject(reason),
    );
    this.resume();
    try {
      await started;
      this.readEpoch();
    } catch (error) {
      await this.stop(closed(this.name));
      throw error;
    } finally {
      cancel();
    }
  }

  readonly onSound = (): void => {
    this.progress.recover();
    this.countAsStarted();
  };

  countAsStarted(): void {
    this.starting?.resolve();
    this.starting = undefined;
  }

  resume(): void {
    if (this.progress.ending) return;
    const { signal } = (this.running = new AbortController());
    this.stopped = this.cluster
      .keepTrying(
        signal,
        (connection) => this.duty.work(connection),
        (setback) => this.bear(setback),
      )
      .catch((error: unknown) => {
        if (!signal.aborted) this.fail(error);
      });
  }

  /** Resolves when the work has let go of the store and the connection. */
  suspend(): Promise<void> {
    this.running.abort(closed(this.name));
    return this.stopped;
  }

  stop(reason: SluiceError): Promise<void> {
    this.end(reason);
    return this.suspend();
  }

  status<State extends string>(working: State): Status<State> {
    const { ending, setback, figures } = this.progress;
    const common = { epoch: this.readEpoch(), ...figures };
    if (ending?.code === 'SLUICE_CLOSED') return { state: 'closed', ...common };
    if (ending) return { state: 'failed', ...common, error: ending };
    return setback
      ? { state: 'retrying', ...common, error: setback }
      : { state: working, ...common };
  }

  private readEpoch(): number {
    if (this.isStoreOpen) this.epoch = this.port?.lineage?.epoch ?? 0;
    return this.epoch;
  }

  private bear(setback: Setback): void {
    this.progress.holdUp(setback);
    if (this.duty.standsAlone?.()) this.countAsStarted();
    if (this.starting && (!this.cluster.hasAnswered || this.progress.isOverdue)) throw setback;
  }

  private fail(cause: unknown): void {
    const own =
      cause instanceof SluiceError
        ? cause
        : new SluiceError('SLUICE_IO', `The ${this.name} failed: ${messageOf(cause)}`, { cause });
    const error =
      (own.code !== 'SLUICE_CLOSED' && this.isStoreOpen && this.duty.beforeEnding()) || own;
    // Perhaps nobody is waiting, and replication that stops unnoticed loses data.
    if (!this.starting && error.code !== 'SLUICE_CLOSED') {
      queueMicrotask(() => this.cluster.settings.onFailure(error));
    }
    this.end(error);
  }

  /** From here on the store may close without notice, so it is not asked again. */
  private end(reason: SluiceError): void {
    this.readEpoch();
    if (this.isStoreOpen && this.port?.lineage?.role !== 'replica') {
      this.progress.goal = this.port?.txnId ?? 0;
    }
    this.isStoreOpen = false;
    this.unwatch?.();
    this.progress.end(reason);
    this.starting?.reject(reason);
    this.starting = undefined;
  }
}
