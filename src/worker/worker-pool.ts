import { freeAddressSpace } from '../base/address-space.js';
import { systemCode, warn, wrapError } from '../base/errors.js';
import { MiB } from '../base/limits.js';
import { pollSync } from '../base/patience.js';
import { clearTimeout, monotonicNow, setTimeout } from '../base/timers.js';
import { Loan } from '../locks/loan.js';
import { exitGate, Section } from './exit-gate.js';
import { type Outcome, toFailure } from './jobs.js';
import { type Order, OrderQueue } from './order-queue.js';
import type { Reply } from './signals.js';
import { WorkerClient } from './worker-client.js';

const MAX_WORKERS = 4;
/**
 * A worker reserves about 1 GiB of address space, and must leave much more: the engine does not
 * notice when it cannot grow its map, and reads beyond the end of it.
 */
const WORKER_SPACE = 4096 * MiB;
/** Times are in milliseconds. Jobs that wait behind one that has run this long get another worker. */
const LONG_JOB = 1000;
/** A worker is ended after this long without a job. */
const LINGER = 10_000;
/** How often jobs that could not be started are looked at again. */
const RETRY_INTERVAL = 20;
/** A blocked thread cannot be told that its worker failed to start, so it gives up after this. */
const START_TIMEOUT = 10_000;
/** After a worker failed to start, no other is tried for this long. */
const START_BACKOFF = 60_000;
const HALT_TIMEOUT = 10_000;

interface Slot {
  worker: WorkerClient;
  order?: Order;
  linger?: NodeJS.Timeout;
}

/**
 * The workers that run the jobs of all stores of this thread. There is one, unless jobs wait behind
 * a long one. A store has one job running at most. If no worker can start, jobs run on this thread.
 */
class WorkerPool {
  private readonly slots = new Set<Slot>();
  private readonly queue = new OrderQueue();
  private readonly replies = new Int32Array(new SharedArrayBuffer(4));
  private retry: NodeJS.Timeout | undefined;
  private noStartBefore = 0;
  private hasWarned = false;

  submit(order: Order): void {
    this.queue.add(order);
    this.slotOf(order.store)?.worker.want(this.queue.wantedUntil(order.store));
    this.dispatch();
  }

  /** Whether a job of the store is running or queued. */
  isBusy(store: object): boolean {
    this.poll();
    return this.queue.has(store) || this.slotOf(store) !== undefined;
  }

  /** Forgets the store's jobs that have not begun, and that nobody waits for. */
  withdraw(store: object): void {
    this.queue.withdraw(store);
  }

  /** Starts a worker ahead of its first job. */
  prepare(): void {
    if (this.slots.size === 0 && !exitGate.isLeaving) this.start();
  }

  /** Returns whether there is a worker to free this thread's loans. It stays for as long as there are any. */
  standBy(): boolean {
    this.prepare();
    for (const { order, linger } of this.slots) if (!order) linger?.refresh();
    return this.slots.size > 0;
  }

  /** Blocks until `isDone`, which the end of some job has to bring about. */
  waitSync(isDone: () => boolean): void {
    for (;;) {
      const replies = Atomics.load(this.replies, 0);
      this.poll();
      for (const slot of this.slots) {
        const isLate = monotonicNow() - slot.worker.since > START_TIMEOUT;
        if (isLate && slot.worker.dismiss()) this.bury(slot, 'it did not start');
      }
      this.dispatch();
      if (isDone()) return;
      Atomics.wait(this.replies, 0, replies, RETRY_INTERVAL);
    }
  }

  /** This thread begins to exit, so the jobs that have not begun will never be missed. */
  startLeaving(): void {
    exitGate.startLeaving();
    this.queue.clear();
    for (const slot of this.slots) if (slot.worker.dismiss()) void this.end(slot);
  }

  /** Blocks until the workers are at a point where the exit of this thread can safely end them. */
  halt(): void {
    this.waitSync(() => [...this.slots].every(({ order }) => !order));
    pollSync(() => !exitGate.isInside(Section.Engine), HALT_TIMEOUT);
  }

  /** Resolves when the workers that have no job are gone. */
  async endIdle(): Promise<void> {
    const idle = [...this.slots].filter(({ order }) => !order);
    await Promise.all(idle.map((slot) => this.end(slot)));
  }

  private poll(): void {
    for (const { worker, order } of this.slots) if (order || !worker.isReady) worker.poll();
  }

  private slotOf(store: object): Slot | undefined {
    for (const slot of this.slots) if (slot.order?.store === store) return slot;
    return undefined;
  }

  private dispatch(): void {
    const { queue, slots } = this;
    for (let order; (order = queue.next(this.mayBegin));) {
      const slot = [...slots].find((slot) => !slot.order) ?? this.grow();
      if (!slot) break;
      this.assign(slot, order);
    }
    if (slots.size === 0) queue.runHere();
    clearTimeout(this.retry);
    if (queue.isEmpty) return;
    this.retry = setTimeout(() => this.dispatch(), RETRY_INTERVAL);
    if (!queue.isAwaited) this.retry.unref();
  }

  private readonly mayBegin = ({ store, job }: Order): boolean => {
    if (this.slotOf(store)) return false;
    if (job.kind !== 'backup') return true;
    // Commits wait for checkpoints, so one worker is always left for those.
    const backups = [...this.slots].filter(({ order }) => order?.job.kind === 'backup');
    return backups.length < MAX_WORKERS - 1;
  };

  private assign(slot: Slot, order: Order): void {
    const { worker } = slot;
    const { store, files, job } = order;
    this.queue.remove(order);
    clearTimeout(slot.linger);
    slot.order = order;
    worker.want(this.queue.wantedUntil(store));
    worker.keepAlive(order.awaited);
    worker.send({ files, job });
  }

  private grow(): Slot | undefined {
    const isHeldUp = ({ worker }: Slot): boolean =>
      worker.isReady && monotonicNow() - worker.since > LONG_JOB;
    const isWanted = this.slots.size < MAX_WORKERS && [...this.slots].every(isHeldUp);
    return isWanted ? this.start() : undefined;
  }

  private start(): Slot | undefined {
    if (monotonicNow() < this.noStartBefore) return undefined;
    try {
      // V8 aborts the process if it runs out while it starts a thread.
      if (freeAddressSpace() < WORKER_SPACE) return undefined;
      const slot: Slot = {
        worker: new WorkerClient(this.replies, {
          ready: () => this.dispatch(),
          replied: (reply) => this.finish(slot, reply),
          died: (cause) => this.bury(slot, cause),
        }),
      };
      this.slots.add(slot);
      this.rest(slot);
      return slot;
    } catch (cause) {
      this.failedToStart(cause);
      return undefined;
    }
  }

  private rest(slot: Slot): void {
    slot.order = undefined;
    slot.worker.keepAlive(false);
    slot.linger = setTimeout(
      () => (Loan.isAnyOpen ? this.rest(slot) : void this.end(slot)),
      LINGER,
    ).unref();
  }

  private finish(slot: Slot, reply: Reply): void {
    const order = slot.order as Order;
    this.rest(slot);
    if (reply === 'postponed') this.queue.postpone(order);
    else order.done(reply);
    this.dispatch();
  }

  private end(slot: Slot): Promise<void> {
    clearTimeout(slot.linger);
    this.slots.delete(slot);
    return slot.worker.end();
  }

  private bury(slot: Slot, cause: unknown): void {
    const { worker, order } = slot;
    void this.end(slot);
    if (worker.isReady) {
      order?.done(workerFailed(cause));
    } else {
      this.failedToStart(cause);
      if (order) this.queue.add(order);
    }
    this.dispatch();
  }

  private failedToStart(cause: unknown): void {
    this.noStartBefore = monotonicNow() + START_BACKOFF;
    // A program that forbids workers needs no telling.
    if (this.hasWarned || systemCode(cause) === 'ERR_ACCESS_DENIED') return;
    this.hasWarned = true;
    const context = 'No worker can start, so checkpoints run on the calling thread';
    warn(wrapError('SLUICE_CHECKPOINT_FAILED', context, cause));
  }
}

function workerFailed(cause: unknown): Outcome {
  const error = wrapError('SLUICE_CHECKPOINT_FAILED', 'The checkpoint worker failed', cause);
  return { failure: toFailure(error) };
}

export const workerPool: WorkerPool = new WorkerPool();
