/*
 * An epoch is the time of one primary. Its commits form one line, so an epoch and a txnId name a
 * state of the store. A txnId alone does not: after a failover the numbers are used again.
 */
import { randomBytes } from 'node:crypto';
import { wallClock } from '../base/timers.js';
import type { Lineage } from '../shipping/types.js';

export interface Epoch {
  number: number;
  /** These two tell apart epochs of one number, which a stream that lost a promotion allows. */
  time: number;
  token: string;
  /** The last commit that it took over. */
  after: number;
}

/** What a store keeps in its lineage. */
export interface Note {
  stream: string;
  /** Oldest first. The store is in the last. */
  epochs: Epoch[];
  /** The token of the epoch that this replica last tried to begin. */
  candidate?: string;
  /** In a superseded store, the last commit that the new primary took over, if that is known. */
  survived?: number;
}

/** A replica that has slept through more failovers than this takes a snapshot. */
const REMEMBERED = 16;

export function newToken(): string {
  return randomBytes(8).toString('hex');
}

export function withNewEpoch(epochs: Epoch[], after: number): Epoch[] {
  const number = (epochs.at(-1)?.number ?? 0) + 1;
  return [...epochs, { number, time: wallClock.now(), token: newToken(), after }].slice(-REMEMBERED);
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
