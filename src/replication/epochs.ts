/*
 * An epoch is the time of one primary. Its commits form one line, so an epoch and a txnId name a
 * state of the store. A txnId alone may not, if the stream has lost a promotion.
 */
import { randomBytes } from 'node:crypto';
import { wallClock } from '../base/timers.js';
import type { Lineage } from '../shipping/types.js';

export interface Epoch {
  number: number;
  /** These two tell apart epochs of one number, which a stream that lost a promotion allows. */
  time: number;
  token: string;
  /** The last commit that it took over, and its own first, an empty one whose txnId is far ahead. */
  after: number;
  first: number;
}

/** What a store keeps in its lineage. */
export interface Note {
  stream: string;
  /** Oldest first. The store is in the last. */
  epochs: Epoch[];
  /** In a replica, the `origin` of the messages that it is made from. */
  origin?: string;
  /** The tokens of the epochs that this replica lately tried to begin. Any of those claims may yet arrive. */
  candidates?: string[];
  /** In a superseded store, the last commit that the new primary took over, if that is known. */
  survived?: number;
}

/** A replica that has slept through more failovers than this takes a snapshot. */
const REMEMBERED = 16;
const LEAP = 1e9;

export function newToken(): string {
  return randomBytes(8).toString('hex');
}

export function firstEpoch(): Epoch {
  return { number: 1, time: wallClock.now(), token: newToken(), after: 0, first: 0 };
}

export function withNewEpoch(epochs: Epoch[], after: number): Epoch[] {
  const last = currentOf({ epochs });
  // Beyond any txnId that an earlier primary can have reached unseen.
  const first = (Math.floor(Math.max(after, last.first) / LEAP) + 2) * LEAP;
  return [...epochs, { ...firstEpoch(), number: last.number + 1, after, first }].slice(-REMEMBERED);
}

/** Whether a failover has left this commit behind. */
export function isLost(epochs: Epoch[], txnId: number): boolean {
  return epochs.some(({ after, first }) => after < txnId && txnId < first);
}

/** How many commits lead from one txnId to another. */
export function commitsBetween(epochs: Epoch[], from: number, to: number): number {
  const leaps = epochs.filter(
    ({ after, first }) => from <= after && after < first && first <= to && !isLost(epochs, first),
  );
  return Math.max(
    0,
    leaps.reduce((count, { after, first }) => count - (first - after - 1), to - from),
  );
}

export function currentOf({ epochs }: { epochs: Epoch[] }): Epoch {
  return epochs[epochs.length - 1];
}

export function isLater(a: Epoch, b: Epoch): boolean {
  const difference = a.number - b.number || a.time - b.time;
  return difference === 0 ? a.token > b.token : difference > 0;
}

/** The last commit of an epoch that its successors kept: Infinity for the current, -1 for a stranger. */
export function lastKept(epochs: Epoch[], token: string): number {
  const index = epochs.findIndex((epoch) => epoch.token === token);
  return index < 0 ? -1 : Math.min(...epochs.slice(index + 1).map(({ after }) => after));
}

export function noteOf(lineage: Lineage): Note {
  return lineage.note as Note;
}

export function lineageOf(id: string, role: Lineage['role'], note: Note): Lineage {
  return { id, epoch: currentOf(note).number, role, note };
}
