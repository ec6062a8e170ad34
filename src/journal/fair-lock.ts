import { closeSync, readSync, writeSync } from 'node:fs';
import { systemCode } from '../base/errors.js';
import { sleepSync } from '../base/sleep.js';
import { wallClock } from '../base/timers.js';
import { FileLock, type LockName, openLockFile } from './file-lock.js';
import type { Folder } from './folder.js';

/** A waiter competes freely for this many milliseconds before it asks the others to stand back. */
const PATIENCE = 5;
const MIN_LEASE = 25;
const MAX_LEASE = 1000;
const SYNC_POLL = 0.1;
const MAX_SYNC_POLL = 1;

/** The fields of the turn file, as doubles. */
const OWNER = 0;
const SINCE = 1;
const EXPIRES = 2;

/**
 * A polled lock on which nobody starves. Whoever has waited longest says so in a turn file, and
 * the others stand back. The turn is a lease, so a waiter that dies or stalls delays nobody for long.
 */
export class FairLock {
  held = false;
  private readonly lock: FileLock;
  private readonly turnFile: { fd?: number; writable: boolean };
  private readonly turn = new Float64Array(3);
  private readonly id = Math.random() + process.pid;
  private waitingSince = 0;
  private lastAttempt = 0;

  constructor(folder: Folder, name: LockName) {
    this.lock = new FileLock(folder, name);
    try {
      this.turnFile = openLockFile(folder, `${name}.turn`);
    } catch (error) {
      this.lock.close();
      throw error;
    }
  }

  /** Whether another opener is waiting. */
  get contended(): boolean {
    return this.readTurn();
  }

  /** Takes the lock if that needs no waiting. */
  tryAcquire(): boolean {
    const othersTurn = this.readTurn();
    if (othersTurn && !(this.waitingSince && this.waitingSince < this.turn[SINCE])) return false;
    if (!this.lock.tryAcquire()) return false;
    this.held = true;
    if (this.turn[OWNER] === this.id) this.writeTurn(0, 0, 0);
    this.waitingSince = 0;
    return true;
  }

  /** One attempt by a caller that will go on trying until it succeeds. */
  poll(): boolean {
    if (this.tryAcquire()) return true;
    const now = wallClock.now();
    if (!this.waitingSince) this.waitingSince = this.lastAttempt = now;
    const longest = !this.readTurn() || this.waitingSince < this.turn[SINCE];
    if (longest && Math.abs(now - this.waitingSince) >= PATIENCE) {
      // A busy event loop polls rarely, and needs a longer lease to keep its turn.
      const lease = Math.min(MIN_LEASE + 2 * Math.abs(now - this.lastAttempt), MAX_LEASE);
      this.writeTurn(this.id, this.waitingSince, now + lease);
    }
    this.lastAttempt = now;
    return false;
  }

  acquireSync(sleep: (milliseconds: number) => void = sleepSync): void {
    for (let pause = SYNC_POLL; !this.poll(); pause = Math.min(pause * 2, MAX_SYNC_POLL)) {
      sleep(pause);
    }
  }

  release(): void {
    this.held = false;
    this.lock.release();
  }

  close(): void {
    this.held = false;
    this.lock.close();
    if (this.turnFile.fd !== undefined) closeSync(this.turnFile.fd);
  }

  /** Loads the turn, and returns whether it is someone else's and still running. */
  private readTurn(): boolean {
    const { turn } = this;
    const { fd } = this.turnFile;
    if (fd === undefined || readSync(fd, turn, 0, turn.byteLength, 0) < turn.byteLength) {
      turn[OWNER] = 0;
    }
    if (turn[OWNER] === 0 || turn[OWNER] === this.id) return false;
    const left = turn[EXPIRES] - wallClock.now();
    return left > 0 && left <= MAX_LEASE;
  }

  private writeTurn(owner: number, since: number, expires: number): void {
    const { fd, writable } = this.turnFile;
    if (fd === undefined || !writable) return;
    this.turn.set([owner, since, expires]);
    try {
      writeSync(fd, this.turn, 0, this.turn.byteLength, 0);
    } catch (error) {
      // The turn is only advice: on a full disk the lock still works, if less fairly.
      if (!['ENOSPC', 'EDQUOT', 'EFBIG'].includes(systemCode(error) ?? '')) throw error;
    }
  }
}
