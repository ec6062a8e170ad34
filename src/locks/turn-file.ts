import { closeSync, readSync, statSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { systemCode } from '../base/errors.js';
import { wallClock } from '../base/timers.js';
import { type LockFile, openLockFile } from './file-lock.js';
import type { LockFolder, LockName } from './locks.js';

/** In milliseconds. A turn that seems to run for longer was written before the clock was set back. */
export const MAX_TURN = 1000;

/** The fields of the file, as doubles. */
const OWNER = 0;
const SINCE = 1;
const EXPIRES = 2;

const IF_EXISTS = { throwIfNoEntry: false };
/** A turn is only advice: without space or descriptors the lock still works, if less fairly. */
const OUT_OF_ROOM = ['ENOSPC', 'EDQUOT', 'EFBIG', 'EMFILE', 'ENFILE'];

/**
 * Says who has waited longest for a lock, and until when the others should stand back.
 *
 * Only a waiter keeps the file open. Any other opener looks at its time of change, at most once a
 * millisecond, and reads it if that has moved. A change that falls in the same tick as the last one
 * is missed, but a waiter writes again at each attempt.
 */
export class TurnFile {
  private readonly path: string;
  private readonly name: string;
  private readonly id = Math.random() + process.pid;
  private readonly turn = new Float64Array(3);
  private file: LockFile | undefined;
  private lookedAt = 0;
  private changedAt = 0;

  constructor(
    private readonly folder: LockFolder,
    lock: LockName,
  ) {
    this.name = `${lock}.turn`;
    this.path = join(folder.path, this.name);
    // A file that cannot be used is reported now, and not in the middle of a commit.
    this.file = openLockFile(folder, this.name);
    this.close();
  }

  /** Since when another opener has waited, if it is that opener's turn. Otherwise Infinity. */
  othersWaitingSince(): number {
    if (this.file) this.read();
    else this.look();
    return this.isOthers() ? this.turn[SINCE] : Infinity;
  }

  /** Keeps the file open, until `leave` or `close`. */
  open(): void {
    try {
      this.file ??= openLockFile(this.folder, this.name);
    } catch (error) {
      throwUnlessOutOfRoom(error);
    }
  }

  claim(since: number, expires: number): void {
    this.write(this.id, since, expires);
  }

  /** Ends this opener's wait, and its turn if it has one. */
  leave(): void {
    if (this.turn[OWNER] === this.id) this.write(0, 0, 0);
    this.close();
  }

  close(): void {
    const fd = this.file?.fd;
    this.file = undefined;
    if (fd !== undefined) closeSync(fd);
  }

  private isOthers(): boolean {
    const { turn } = this;
    if (turn[OWNER] === 0 || turn[OWNER] === this.id) return false;
    const left = turn[EXPIRES] - wallClock.now();
    return left > 0 && left <= MAX_TURN;
  }

  private look(): void {
    // A running turn is always read again: missing its end would leave the lock unused.
    if (!this.isOthers() && !this.hasChanged()) return;
    this.open();
    try {
      this.read();
    } finally {
      this.close();
    }
  }

  private hasChanged(): boolean {
    const now = wallClock.now();
    if (now === this.lookedAt) return false;
    this.lookedAt = now;
    const stats = statSync(this.path, IF_EXISTS);
    if (!stats?.size || stats.mtimeMs === this.changedAt) return false;
    this.changedAt = stats.mtimeMs;
    return true;
  }

  private read(): void {
    const { turn } = this;
    const fd = this.file?.fd;
    if (fd === undefined || readSync(fd, turn, 0, turn.byteLength, 0) < turn.byteLength) {
      turn[OWNER] = 0;
    }
  }

  private write(owner: number, since: number, expires: number): void {
    const { file, turn } = this;
    if (file?.fd === undefined || !file.writable) return;
    turn.set([owner, since, expires]);
    try {
      writeSync(file.fd, turn, 0, turn.byteLength, 0);
    } catch (error) {
      throwUnlessOutOfRoom(error);
    }
  }
}

function throwUnlessOutOfRoom(error: unknown): void {
  if (!OUT_OF_ROOM.includes(systemCode(error) ?? '')) throw error;
}
