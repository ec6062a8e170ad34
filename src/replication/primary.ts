/* The store that is published, and whether it may write to the stream as that stands. */
import { SluiceError } from '../index.js';
import type { Lineage, Port } from '../shipping/types.js';
import { currentOf, isLater, lastKept, lineageOf, newToken, noteOf, firstEpoch } from './epochs.js';
import { hasCode, wrongStream } from './errors.js';
import type { Head } from './log.js';
import type { Position } from './message.js';
import { pause } from './waiting.js';

export function supersededError(lineage: Lineage): SluiceError {
  const { survived = -1 } = noteOf(lineage);
  const kept =
    survived < 0
      ? 'It keeps its commits, some of which the new primary may lack'
      : `The new primary lacks its commits after ${survived}: watch({}, { after: ${survived} }) shows them`;
  const message = `A replica was promoted in place of this store, which takes no more writes. ${kept}`;
  return new SluiceError('SLUICE_SUPERSEDED', message);
}

export function checkPublishable({ lineage, hasHistory, isWritable }: Port): void {
  if (lineage?.role === 'superseded') throw supersededError(lineage);
  if (lineage?.role === 'replica') {
    throw new SluiceError('SLUICE_READ_ONLY', 'A replica must be promoted before it can publish');
  }
  // The publisher is what records in the store that a replica has been promoted.
  if (!isWritable) {
    const message = 'Publishing needs a store that was opened without readOnly';
    throw new SluiceError('SLUICE_READ_ONLY', message);
  }
  if (!hasHistory) {
    const message = 'Publishing needs history: open the store with { history: true }';
    throw new SluiceError('SLUICE_INVALID_ARGUMENT', message);
  }
}

/** The lineage of a store that may publish after `head`. It throws for any other, and records why. */
export async function admit(port: Port, stream: string, head: Head | undefined): Promise<Lineage> {
  if (head && head.store !== port.lineage?.id) throw wrongStream(stream, 'holds another store');
  if (!port.lineage) {
    const first = lineageOf(newToken(), 'primary', { stream, epochs: [firstEpoch()] });
    await port.record((recorded) => recorded ?? first);
  }
  const lineage = port.lineage as Lineage;
  const note = noteOf(lineage);
  if (head && isLater(head.epoch, currentOf(note))) {
    const survived = lastKept(head.epochs, currentOf(note).token);
    await port.record(() => ({ ...lineage, role: 'superseded', note: { ...note, survived } }));
  }
  checkPublishable(port);
  return lineage;
}

/** A copy of the primary's files, or an older state of them, has its epoch but other commits. */
export async function checkOwnCommit(
  port: Port,
  stream: string,
  held: Position,
  signal: AbortSignal,
): Promise<void> {
  // Reads see another process's commit only from the next turn on.
  if (held.txnId > port.txnId) await pause(10, signal);
  if (held.txnId <= port.txnId && !(await differs(port, held, signal))) return;
  throw wrongStream(
    stream,
    `has a commit ${held.txnId} that this store lacks: it is a copy or an older state of the primary`,
  );
}

async function differs(port: Port, held: Position, signal: AbortSignal): Promise<boolean> {
  if (held.digest === 0 || held.txnId === 0) return false;
  try {
    for await (const { txnId, digest } of port.commits(held.txnId - 1, 1, signal)) {
      return txnId === held.txnId && digest !== 0 && digest !== held.digest;
    }
  } catch (error) {
    if (!hasCode(error, 'SLUICE_HISTORY_GONE')) throw error;
  }
  signal.throwIfAborted();
  return false;
}
