import { pollSync } from '../base/patience.js';
import { sleepSync } from '../base/sleep.js';
import { wallClock } from '../base/timers.js';
import { FileLock } from './file-lock.js';
import { freeFinishedLoans, ownLoans } from './loan.js';
import { LockWait } from './lock-wait.js';
import type { LockFolder, LockName } from './locks.js';
import { MAX_TURN, TurnFile } from './turn-file.js';

/** A waiter competes freely for this many milliseconds before it asks the others to stand back. */
const PATIENCE = 5;
const MIN_TURN = 25;
const SYNC_POLL = 0.1;
const MAX_SYNC_POLL = 1;
const CLOSING_PATIENCE = 1000;

/**
 * A polled lock on which nobody starves. Whoever has waited longest says so in a turn file, and
 * the others stand back. A turn expires unless it is renewed, so a waiter that dies or stalls delays nobody for long.
 */
export class FairLock {
  held = false;
  private readonly lock: FileLock;
  private readonly turn: TurnFile;
  private waitingSince = 0;
  private lastAttempt = 0;

  constructor(
    private readonly folder: LockFolder,
    private readonly name: LockName,
  ) {
    this.lock = new FileLock(folder, name);
    try {
      this.turn = new TurnFile(folder, name);
    } catch (error) {
      this.lock.close();
      throw error;
    }
  }

  /** Whether another opener is waiting. */
  get contended(): boolean {
    return this.turn.othersWaitingSince() !== Infinity;
  }

  /** Takes the lock if that needs no waiting. */
  tryAcquire(): boolean {
    if (!this.isNext()) return false;
    if (!this.lock.tryAcquire()) return false;
    this.held = true;
    this.stopWaiting();
    return true;
  }

  /** One attempt by a caller that will go on trying until it succeeds, or until `wait` throws. */
  poll(wait?: LockWait): boolean {
    if (this.tryAcquire()) return true;
    // The holder may be a bulk commit of this very thread.
    freeFinishedLoans(ownLoans);
    try {
      wait?.check();
    } catch (error) {
      this.stopWaiting();
      throw error;
    }
    const now = wallClock.now();
    if (!this.waitingSince) this.waitingSince = this.lastAttempt = now;
    if (Math.abs(now - this.waitingSince) >= PATIENCE) this.claimTurn(now);
    this.lastAttempt = now;
    return false;
  }

  acquireSync(sleep: (milliseconds: number) => void = sleepSync): void {
    if (this.tryAcquire()) return;
    const wait = new LockWait(this.folder, this.name);
    for (let pause = SYNC_POLL; !this.poll(wait); pause = Math.min(pause * 2, MAX_SYNC_POLL)) {
      sleep(pause);
    }
  }

  /** For how many milliseconds an opener that is closing waits for a lock that it can do without. */
  get closingPatience(): number {
    return Math.min(this.folder.lockTimeout ?? Infinity, CLOSING_PATIENCE);
  }

  release(): void {
    this.held = false;
    this.lock.release();
  }

  get descriptor(): number | undefined {
    return this.lock.descriptor;
  }

  disown(): void {
    this.lock.disown();
    this.release();
  }

  close(): void {
    this.held = false;
    this.lock.close();
    this.turn.close();
  }

  /** Gives up this opener's turn, if it has one. */
  stopWaiting(): void {
    this.waitingSince = 0;
    this.turn.leave();
  }

  /** Whether no other opener has a turn that goes before this one. */
  private isNext(): boolean {
    const since = this.turn.othersWaitingSince();
    return since === Infinity || (this.waitingSince !== 0 && this.waitingSince < since);
  }

  private claimTurn(now: number): void {
    this.turn.open();
    if (!this.isNext()) return;
    // A busy event loop polls rarely, and needs a longer turn.
    const length = Math.min(MIN_TURN + 2 * Math.abs(now - this.lastAttempt), MAX_TURN);
    this.turn.claim(this.waitingSince, now + length);
  }
}

export function withTreeLock<T>(
  folder: LockFolder,
  work: () => T,
  sleep?: (milliseconds: number) => void,
): T {
  const lock = new FairLock(folder, 'tree');
  try {
    lock.acquireSync(sleep);
    return work();
  } finally {
    lock.close();
  }
}

/**
 * Runs `close`, which closes the engine, and then closes the tree lock. The lock only keeps a last
 * opener from destroying the engine's mutexes under one that is just coming, which would then open
 * again. So a holder that is stopped does not keep this opener from leaving.
 */
export function closeUnderTreeLock(lock: FairLock, close: () => void): void {
  try {
    pollSync(() => lock.poll(), lock.closingPatience);
  } finally {
    try {
      close();
    } finally {
      lock.close();
    }
  }
}
