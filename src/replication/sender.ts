/*
 * Publishes on one connection. It assumes nothing of the stream: it looks, sends what is lacking,
 * and looks again whenever a message is refused, and once a second.
 */
import { MiB } from '../base/limits.js';
import { monotonicNow } from '../base/timers.js';
import type { Port, Shipment } from '../shipping/types.js';
import { Bucket } from './bucket.js';
import type { Connection } from './connection.js';
import { currentOf, newToken, noteOf } from './epochs.js';
import { closed, hasCode, Overtaken, Setback } from './errors.js';
import { type Head, Log, type Tail } from './log.js';
import type { StoredSnapshot } from './message.js';
import { admit, checkOwnCommit } from './primary.js';
import type { Progress } from './progress.js';
import { Background, Bell, pause, whenAborted } from './waiting.js';

const AUDIT_INTERVAL = 1000;
/** A message costs the servers more than its bytes, so small ones that nobody awaits are this far apart. */
const GATHERING = 8;
/** For how long the stream must be still before a sender that was overtaken tries again. */
const STAND_BACK = 50;
const STAND_BACK_FOR_KNOCK = 2000;
const LEAST_BETWEEN_SNAPSHOTS = 64 * MiB;

export class Sender {
  private readonly log: Log;
  private readonly bucket: Bucket;

  constructor(
    private readonly connection: Connection,
    private readonly port: Port,
    private readonly progress: Progress,
    /** Called whenever a replica could start from the stream and be kept up to date. */
    private readonly onSound: () => void,
  ) {
    this.log = new Log(connection);
    this.bucket = new Bucket(connection);
  }

  async run(): Promise<never> {
    for (let isContested = false; ; isContested = true) {
      try {
        await this.send(await this.prepare(await this.awaitTurn(isContested), !isContested));
      } catch (error) {
        if (!(error instanceof Overtaken)) throw error;
      }
    }
  }

  /** Leaves the stream to a replica that has knocked, or to a busy publisher of the same store. */
  private async awaitTurn(isContested: boolean): Promise<Tail> {
    let tail = await this.inspect();
    for (let stillSince = monotonicNow(); ;) {
      const wait = tail.isKnocked ? STAND_BACK_FOR_KNOCK : isContested ? STAND_BACK : 0;
      if (monotonicNow() - stillSince >= wait) return tail;
      await pause(STAND_BACK, this.connection.signal);
      const { last } = tail;
      tail = await this.inspect();
      if (tail.last !== last) stillSince = monotonicNow();
    }
  }

  /** Throws unless this store may publish. What another publisher of it has sent counts as reached. */
  private async inspect(): Promise<Tail> {
    const { port, log, progress } = this;
    const tail = await log.look();
    const { head } = tail;
    const lineage = await admit(port, log.name, head);
    progress.learnOf(noteOf(lineage).epochs);
    if (head?.epoch.token === currentOf(noteOf(lineage)).token) {
      await checkOwnCommit(port, log.name, head.held, this.connection.signal);
      if (await this.isSound(tail)) {
        if (head.held.txnId > progress.txnId && progress.txnId >= 0) this.onSound();
        progress.moveTo(head.held.txnId);
        return tail;
      }
    }
    progress.moveTo(-1);
    return tail;
  }

  /** Whether the latest snapshot is there, with every message since. */
  private async isSound({ head, first, hasHoles }: Tail): Promise<boolean> {
    const latest = head?.snapshots.at(-1);
    return !!latest && !hasHoles && first <= latest.from && this.bucket.has(latest);
  }

  /** Makes the stream this epoch's and sound, and returns the message with which it then ends. */
  private async prepare(tail: Tail, isFirst: boolean): Promise<Head> {
    const { log } = this;
    const lineage = await admit(this.port, log.name, tail.head);
    const { epochs } = noteOf(lineage);
    if (!tail.exists) await log.create();
    const objects = isFirst ? await this.bucket.objects() : [];
    let { head } = tail;
    if (head?.epoch.token !== currentOf({ epochs }).token) {
      const origin = head?.origin ?? newToken();
      head = await log.claim(tail, { store: lineage.id, origin }, epochs);
    } else if (isFirst || head.sequence !== tail.last) {
      // It shows that the publisher may write, and that what came after the head held no commit.
      head = await log.appendManifest(tail.last, { ...head, epochs });
    }
    await this.removeAbandoned(objects, head);
    if (!(await this.isSound({ ...tail, head }))) return this.restart({ ...head, snapshots: [] });
    if (tail.first < head.snapshots[0].from) await this.retire(head);
    return head;
  }

  /**
   * Uploads that were cut short may take the space that the next one needs. `objects` must have been
   * listed before this sender appended `head`, which overtook whoever was still to announce one of them.
   */
  private async removeAbandoned(objects: string[], { snapshots }: Head): Promise<void> {
    for (const object of objects) {
      if (!snapshots.some((named) => named.object === object)) await this.bucket.remove(object);
    }
  }

  /** Goes on from a new snapshot, in place of the commits before it. */
  private async restart(head: Head): Promise<Head> {
    const { snapshot, digest } = await this.upload(head, this.connection.signal);
    return this.announce({ ...head, held: { txnId: snapshot.txnId, digest } }, snapshot);
  }

  /** Returns when the stream is no longer as this sender left it. */
  private async send(head: Head): Promise<void> {
    for (let restarts = 0; ; restarts++) {
      try {
        return await this.sendFromHistory(head, (sent) => ([head, restarts] = [sent, 0]));
      } catch (error) {
        if (!hasCode(error, 'SLUICE_HISTORY_GONE')) throw error;
        if (restarts > 0) {
          const message = 'History is too short to last while a snapshot is sent: keep more of it';
          this.progress.holdUp(new Setback('SLUICE_HISTORY_GONE', message));
          await pause(AUDIT_INTERVAL, this.connection.signal);
        }
        head = await this.restart(head);
      }
    }
  }

  private async sendFromHistory(head: Head, onSent: (head: Head) => void): Promise<void> {
    const { log, port, progress, connection } = this;
    const ending = new AbortController();
    const { signal } = ending;
    const cancel = whenAborted(connection.signal, (reason) => ending.abort(reason));
    const bell = new Bell();
    // The margin is for what the store adds around its commits.
    const commits = port.commits(head.held.txnId, Math.ceil(0.9 * log.pieceSize), signal);
    const iterator = commits[Symbol.asyncIterator]();
    let next = new Background<IteratorResult<Shipment>>(iterator.next(), bell);
    let upload: Background<{ snapshot: StoredSnapshot }> | undefined;
    progress.moveTo(head.held.txnId);
    if (head.held.txnId >= port.txnId) this.onSound();
    try {
      for (let auditAt = monotonicNow() + AUDIT_INTERVAL; ;) {
        const uploaded = upload?.result?.snapshot;
        if (monotonicNow() >= auditAt) {
          if (!(await this.audit(head))) return;
          auditAt = monotonicNow() + AUDIT_INTERVAL;
        } else if (uploaded && uploaded.txnId <= head.held.txnId) {
          onSent((head = await this.announce(head, uploaded)));
          upload = undefined;
        } else if (next.result) {
          if (next.result.done) throw signal.reason ?? closed('database');
          const shipment = next.result.value;
          // A backlog is read while it is sent. Otherwise the next message takes all that comes meanwhile.
          const isLarge = shipment.bytes.length > log.pieceSize / 16;
          if (isLarge) next = new Background(iterator.next(), bell);
          onSent((head = await this.ship(head, shipment, isLarge)));
          if (!isLarge) next = new Background(iterator.next(), bell);
          if (this.isSnapshotDue(head)) upload ??= new Background(this.upload(head, signal), bell);
        } else {
          await bell.wait(auditAt - monotonicNow(), signal);
        }
      }
    } finally {
      cancel();
      ending.abort(new Overtaken());
      await Promise.all([iterator.return?.(), upload?.ended]);
    }
  }

  private async ship(head: Head, shipment: Shipment, isLarge: boolean): Promise<Head> {
    const { log, progress } = this;
    const gatherUntil = monotonicNow() + GATHERING;
    head = await log.appendCommits(head, shipment);
    const mayGather = !isLarge && !progress.isAwaited;
    progress.moveTo(head.held.txnId);
    this.onSound();
    const rest = gatherUntil - monotonicNow();
    if (mayGather && rest >= 1) await pause(rest, this.connection.signal);
    return head;
  }

  /** An idle sender would otherwise not learn of a promotion, nor any sender of lost messages. */
  private async audit(head: Head): Promise<boolean> {
    const tail = await this.log.look();
    const found = tail.head;
    const isAsLeft =
      tail.last === head.sequence &&
      found?.sequence === head.sequence &&
      found.epoch.token === head.epoch.token &&
      found.held.txnId === head.held.txnId;
    if (!isAsLeft || !(await this.isSound(tail))) return false;
    if (head.held.txnId >= this.port.txnId) this.onSound();
    return true;
  }

  private isSnapshotDue({ volume, snapshots }: Head): boolean {
    const { size } = snapshots[snapshots.length - 1];
    const { snapshotAfter = Math.max(size, LEAST_BETWEEN_SNAPSHOTS) } = this.connection.settings;
    return volume >= snapshotAfter;
  }

  /** The snapshot is no older than `head`, so the messages after that have all that follows it. */
  private async upload(
    { epoch, sequence }: Head,
    signal: AbortSignal,
  ): Promise<{ snapshot: StoredSnapshot; digest: number }> {
    const taken = await this.port.snapshot();
    try {
      const stored = await this.bucket.put(taken, signal);
      return {
        snapshot: { ...stored, epoch: epoch.token, from: sequence + 1 },
        digest: taken.digest,
      };
    } catch (error) {
      // A database was dropped under the snapshot.
      throw hasCode(error, 'SLUICE_SNAPSHOT_ENDED')
        ? new Setback(error.code, error.message)
        : error;
    } finally {
      taken.done();
    }
  }

  private async announce(head: Head, snapshot: StoredSnapshot): Promise<Head> {
    const snapshots = [...head.snapshots, snapshot].slice(-this.connection.settings.snapshots);
    head = await this.log.appendManifest(head.sequence, { ...head, snapshots, volume: 0 });
    await this.retire(head);
    return head;
  }

  /** Only what the stream's manifest has stopped naming is removed. */
  private async retire({ snapshots }: Head): Promise<void> {
    await this.bucket.keepOnly(snapshots);
    await this.connection.purge(this.log.name, snapshots[0].from);
  }
}
