/*
 * Brings a copy up to a stream, on one connection. It trusts no sequence: a commit is stored only if
 * it is on the line of the stream's epoch and follows the copy's last.
 */
import { SluiceError } from '../index.js';
import { Assembly } from './assembly.js';
import { Bucket } from './bucket.js';
import type { Connection } from './connection.js';
import type { Copy } from './copy.js';
import { isLater, lastKept, noteOf } from './epochs.js';
import { hasCode, Setback, wrongStream } from './errors.js';
import { type Head, Log, type Tail } from './log.js';
import { decodeMessage, type Header, manifestOf, type StoredSnapshot } from './message.js';
import type { Progress } from './progress.js';
import { type Delivery, readStream } from './reader.js';

/** What one batch of messages comes to. */
interface Sorted {
  shipments: Uint8Array[];
  /** Why the rest of the batch cannot be used: a later epoch begins, or commits are missing. */
  obstacle?: Head | 'gap';
}

export class Receiver {
  readonly log: Log;
  private readonly bucket: Bucket;
  /** The last damaged message that no sound one has shown to be needless. */
  private damagedAt: number | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly copy: Copy,
    private readonly progress: Progress,
  ) {
    this.log = new Log(connection);
    this.bucket = new Bucket(connection);
  }

  /** Calls `onSound` whenever the copy has all that the stream is known to hold. */
  async follow(onSound: () => void): Promise<never> {
    for (;;) await this.receive(await this.log.look(), onSound);
  }

  /** Stores what the stream held at `tail`. Returns false if it has to be looked at again first. */
  catchUp(tail: Tail): Promise<boolean> {
    return this.receive(tail);
  }

  damage(sequence: number): Setback {
    const message = `Message ${sequence} of the stream "${this.log.name}" is damaged, or not one of sluicedb`;
    return new Setback('SLUICE_DAMAGED', message);
  }

  private async receive(tail: Tail, onSound?: () => void): Promise<boolean> {
    const { copy, log, progress } = this;
    const head = this.headOf(tail);
    if (!(await this.align(head))) return false;
    const goal = Math.min(head.held.txnId, this.connection.settings.until.txnId ?? Infinity);
    const hasArrived = (): boolean => {
      const { txnId } = copy.port;
      // Another process may have taken the store past a failover that this one has yet to read of.
      if (copy.epoch.token !== head.epoch.token) progress.learnOf(noteOf(copy.lineage).epochs);
      progress.moveTo(txnId);
      if (txnId >= goal && this.damagedAt === undefined) onSound?.();
      return txnId >= goal && !onSound;
    };
    this.damagedAt = tail.damagedAt;
    if (hasArrived()) return true;

    const own = copy.port.txnId;
    let next = await log.seek(tail, (header) => isOnLine(header, head) && header.held.txnId <= own);
    const assembly = new Assembly();
    let stalls = 0;
    for await (const batch of readStream(this.connection, log.name, next)) {
      if (batch.length === 0) {
        stalls = (await this.isUpToDate(head, next)) ? 0 : stalls + 1;
        if (stalls > 1)
          throw new Setback('SLUICE_UNREACHABLE', 'The stream has stopped delivering');
        if (this.damagedAt !== undefined) progress.holdUp(this.damage(this.damagedAt));
      } else {
        [next, stalls] = [batch[batch.length - 1].sequence + 1, 0];
        const { shipments, obstacle } = this.sort(batch, head, assembly);
        if (shipments.length > 0 && !(await this.store(shipments, head))) return true;
        if (obstacle) {
          if (hasArrived()) return true;
          await (obstacle === 'gap' ? this.bridge() : this.align(obstacle));
          return false;
        }
      }
      if (hasArrived()) break;
    }
    return true;
  }

  private headOf({ head, exists, damagedAt }: Tail): Head {
    if (head) return head;
    if (damagedAt !== undefined) throw this.damage(damagedAt);
    const message = `The stream "${this.log.name}" ${exists ? 'is empty' : 'does not exist'}`;
    throw new Setback(this.copy.opened ? 'SLUICE_STREAM_GAP' : 'SLUICE_NOT_FOUND', message);
  }

  /** Puts the copy into the stream's epoch. Returns false if that took a snapshot, and so some time. */
  private async align(head: Head): Promise<boolean> {
    const { copy, log, progress } = this;
    if (copy.opened) {
      if (head.store !== copy.lineage.id) throw wrongStream(log.name, 'holds another store');
      if (isLater(copy.epoch, head.epoch)) {
        const message = `The stream "${log.name}" has lost the promotion that this replica followed`;
        throw new Setback('SLUICE_STREAM_GAP', message);
      }
    }
    progress.goal = head.held.txnId;
    progress.learnOf(head.epochs);
    if (copy.opened && copy.isOnLineOf(head)) {
      if (copy.epoch.token !== head.epoch.token) await copy.enter(head);
      return true;
    }
    // Its txnIds may stand for other commits than the primary's.
    progress.moveTo(-1);
    const snapshot = this.chooseSnapshot(head);
    if (snapshot) await this.load(snapshot, head);
    else throw this.lackOfSnapshot(head);
    return false;
  }

  /** Gets past missing commits, if there is a snapshot beyond them by now. */
  private async bridge(): Promise<void> {
    const head = this.headOf(await this.log.look());
    if (!(await this.align(head))) return;
    const { txnId } = this.copy.port;
    const snapshot = this.chooseSnapshot(head);
    if (snapshot && snapshot.txnId > txnId) return this.load(snapshot, head);
    if (this.damagedAt !== undefined) throw this.damage(this.damagedAt);
    const message = `The stream "${this.log.name}" lacks the commits after ${txnId}, and a later snapshot`;
    throw new Setback('SLUICE_STREAM_GAP', message);
  }

  private chooseSnapshot({ snapshots }: Head): StoredSnapshot | undefined {
    const { txnId = Infinity, time = Infinity } = this.connection.settings.until;
    return snapshots.findLast((snapshot) => snapshot.txnId <= txnId && snapshot.time <= time);
  }

  private lackOfSnapshot({ snapshots: [oldest] }: Head): SluiceError {
    const stream = `The stream "${this.log.name}"`;
    if (!oldest) return new Setback('SLUICE_STREAM_GAP', `${stream} has no snapshot to start from`);
    const start = `commit ${oldest.txnId}, of ${new Date(oldest.time).toISOString()}`;
    return new SluiceError('SLUICE_HISTORY_GONE', `${stream} goes back only to ${start}`);
  }

  private async load(snapshot: StoredSnapshot, head: Head): Promise<void> {
    try {
      await this.copy.load(this.bucket.get(snapshot), head);
    } catch (error) {
      // A snapshot that is retired under its reader loses its first chunks, and may look damaged.
      throw hasCode(error, 'SLUICE_DAMAGED') ? new Setback(error.code, error.message) : error;
    }
  }

  private sort(batch: Delivery[], head: Head, assembly: Assembly): Sorted {
    const shipments: Uint8Array[] = [];
    let { txnId } = this.copy.port;
    for (const { sequence, data } of batch) {
      const message = decodeMessage(data, sequence);
      if (message === 'damaged') this.noteDamage(sequence);
      if (typeof message !== 'object') continue;
      const { header } = message;
      if (header.store !== head.store) throw wrongStream(this.log.name, 'holds another store');
      if (isLater(header.epoch, head.epoch)) {
        return { shipments, obstacle: { ...header, ...manifestOf(message) } };
      }
      // The stream was emptied and begun again under this reader.
      if (header.epoch.token === head.epoch.token && header.origin !== head.origin) {
        return { shipments, obstacle: 'gap' };
      }
      if (!isOnLine(header, head)) continue;
      this.progress.goal = Math.max(this.progress.goal, header.held.txnId);
      const shipment = assembly.add(message);
      if (header.held.txnId > txnId) {
        if (!shipment || (header.piece?.previous ?? 0) > txnId)
          return { shipments, obstacle: 'gap' };
        shipments.push(shipment);
        txnId = header.held.txnId;
      }
      if (sequence > (this.damagedAt ?? 0)) this.damagedAt = undefined;
    }
    return { shipments };
  }

  private noteDamage(sequence: number): void {
    const damage = this.damage(sequence);
    if (this.progress.setback?.message !== damage.message) process.emitWarning(damage);
    this.damagedAt = sequence;
    this.progress.holdUp(damage);
  }

  private async store(shipments: Uint8Array[], head: Head): Promise<boolean> {
    const isAllStored = await this.copy.apply(shipments, head);
    if (this.damagedAt === undefined) this.progress.recover();
    return isAllStored;
  }

  /** A consumer says nothing when its stream has lost its tail, and would skip the sequences that are reused. */
  private async isUpToDate(head: Head, next: number): Promise<boolean> {
    const { copy } = this;
    const tail = await this.log.look();
    const found = this.headOf(tail);
    if (tail.damagedAt === undefined) this.damagedAt = undefined;
    return (
      found.epoch.token === head.epoch.token &&
      copy.isOnLineOf(found) &&
      found.held.txnId <= copy.port.txnId &&
      tail.last >= next - 1
    );
  }
}

/** False for a commit that an old primary added after its successor had taken over. */
function isOnLine({ epoch, held }: Header, { epochs }: Head): boolean {
  return held.txnId <= lastKept(epochs, epoch.token);
}
