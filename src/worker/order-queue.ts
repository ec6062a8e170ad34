import { exitGate } from './exit-gate.js';
import type { Outcome } from './jobs.js';
import type { Assignment } from './signals.js';

/** A job that a store has asked for. */
export interface Order extends Assignment {
  /** The same object for all jobs of one store. */
  store: object;
  /** Someone waits for it, so it goes first and keeps the process alive. */
  awaited: boolean;
  /** It found its lock taken, and no longer goes first. */
  postponed?: boolean;
  /** Runs the job on this thread. Returns undefined instead if that would mean waiting for a lock. */
  tryHere(): Outcome | undefined;
  /** Called each time that its lock was taken. Returns an outcome if it has waited for too long. */
  giveUp(): Outcome | undefined;
  done(outcome: Outcome): void;
}

/** The jobs of all stores that have not begun, oldest first. */
export class OrderQueue {
  private orders: Order[] = [];

  get isEmpty(): boolean {
    return this.orders.length === 0;
  }

  get isAwaited(): boolean {
    return this.orders.some(({ awaited }) => awaited);
  }

  has(store: object): boolean {
    return this.orders.some((order) => order.store === store);
  }

  add(order: Order): void {
    this.orders.push(order);
  }

  postpone(order: Order): void {
    if (exitGate.isLeaving && !(order.awaited && order.job.kind === 'checkpoint')) return;
    order.postponed = true;
    const outcome = order.giveUp();
    if (outcome) order.done(outcome);
    else this.add(order);
  }

  next(mayBegin: (order: Order) => boolean): Order | undefined {
    const isUrgent = (order: Order): boolean => order.awaited && !order.postponed;
    return (
      this.orders.find((order) => isUrgent(order) && mayBegin(order)) ?? this.orders.find(mayBegin)
    );
  }

  remove(order: Order): void {
    this.orders.splice(this.orders.indexOf(order), 1);
  }

  withdraw(store: object): void {
    this.orders = this.orders.filter((order) => order.awaited || order.store !== store);
  }

  clear(): void {
    this.orders = [];
  }

  /** The `until` of the store's last checkpoint that is to leave nothing sealed, or zero. */
  wantedUntil(store: object): number {
    let until = 0;
    for (const { job, store: owner } of this.orders) {
      if (owner !== store || job.kind !== 'checkpoint') continue;
      if (job.needed === job.until) until = job.until;
    }
    return until;
  }

  /** Runs on this thread all that need not wait for a lock. */
  runHere(): void {
    for (const order of [...this.orders]) {
      const outcome = order.tryHere() ?? order.giveUp();
      if (!outcome) continue;
      this.remove(order);
      order.done(outcome);
    }
  }
}
