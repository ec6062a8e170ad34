/* Makes a replica the primary. The stream decides: only one claim can follow the message that was its last. */
import { wallClock } from '../base/timers.js';
import { SluiceError } from '../index.js';
import { Cluster } from './cluster.js';
import { Copy } from './copy.js';
import { currentOf, type Epoch, isLater, lineageOf, noteOf, withNewEpoch } from './epochs.js';
import { Overtaken, wrongStream } from './errors.js';
import type { Head, Tail } from './log.js';
import { Progress } from './progress.js';
import { Receiver } from './receiver.js';
import { settingsOf } from './settings.js';
import type { FollowOptions } from './types.js';

/** A promotion's rivals are those that win while it runs, or won less than this long before it began. */
const RIVALRY = 5000;
const MAX_KNOCKS = 10;
const MAX_CANDIDATES = 32;

export interface Promoted {
  epoch: number;
  txnId: number;
}

export async function promote(
  cluster: Cluster,
  copy: Copy,
  progress: Progress,
  signal: AbortSignal,
): Promise<Promoted> {
  const promotion = new Promotion(copy);
  const { number, after } = await cluster.tryForAWhile(signal, progress, (connection) =>
    promotion.run(new Receiver(connection, copy, progress)),
  );
  return { epoch: number, txnId: after };
}

/** For the command line, whose replica is not open, and must not be made if it is missing. */
export async function promoteAt(path: string, options: FollowOptions): Promise<Promoted> {
  const settings = settingsOf(options);
  const [cluster, copy] = [new Cluster(settings), new Copy(path, settings)];
  await copy.open();
  try {
    return await promote(cluster, copy, new Progress(settings.timeout), settings.signal);
  } finally {
    await copy.opened?.db.close();
  }
}

class Promotion {
  private readonly began = wallClock.now();
  /** The epoch that the replica was in when it was asked, and that which the stream was then in. */
  private readonly known: Epoch;
  private found: Epoch | undefined;

  constructor(private readonly copy: Copy) {
    this.known = copy.epoch;
  }

  /** It may be run again after a setback, which can have hidden that the claim was stored. */
  async run(receiver: Receiver): Promise<Epoch> {
    const { log } = receiver;
    for (let isContested = false, knocks = 0; ;) {
      const tail = await log.look();
      const { head } = tail;
      this.checkStream(tail, log.name);
      if (head && this.isOwnClaim(head)) return this.takeOver(head);
      if (head) this.checkNoRival(head);
      if (tail.damagedAt !== undefined) throw receiver.damage(tail.damagedAt);
      if (isContested && !tail.isKnocked) {
        if (++knocks > MAX_KNOCKS) throw cannotCatchUp();
        await log.knock();
        continue;
      }
      const hasMore = head && !isLater(this.copy.epoch, head.epoch);
      if (hasMore && !(await receiver.catchUp(tail))) continue;
      if (!tail.exists) await log.create();
      try {
        const epochs = await this.stand();
        const { lineage, origin } = this.copy;
        return await this.takeOver(await log.claim(tail, { store: lineage.id, origin }, epochs));
      } catch (error) {
        if (!(error instanceof Overtaken)) throw error;
        isContested = true;
      }
    }
  }

  private checkStream({ head }: Tail, stream: string): void {
    const { lineage } = this.copy;
    if (head && head.store !== lineage.id) throw wrongStream(stream, 'holds another store');
    // A claim on a misspelt stream would leave the old primary at work.
    if (!head && noteOf(lineage).stream !== stream) {
      throw wrongStream(stream, `is empty, and this replica followed "${noteOf(lineage).stream}"`);
    }
  }

  private isOwnClaim({ epoch }: Head): boolean {
    const { lineage, port } = this.copy;
    const { candidates = [] } = noteOf(lineage);
    return candidates.includes(epoch.token) && epoch.after === port.txnId;
  }

  /** Only the first test is needed for safety. The second keeps a slower rival from deposing the winner. */
  private checkNoRival({ epoch, kind }: Head): void {
    this.found ??= epoch;
    // An epoch from far in the future shows a wrong clock, which must not block failovers until then.
    const isRecent =
      epoch.number > 1 &&
      epoch.time > this.began - RIVALRY &&
      epoch.time < wallClock.now() + RIVALRY;
    const isUnsettled = kind === 'claim' || isLater(epoch, this.known);
    if (isLater(epoch, this.found) || (isRecent && isUnsettled)) throw lost(epoch);
  }

  /** Records the attempt first, so that a replica that dies after its claim knows it for its own. */
  private async stand(): Promise<Epoch[]> {
    const { copy } = this;
    let epochs: Epoch[] = [];
    await copy.port.record(() => {
      const { lineage } = copy;
      if (lineage.diverged) {
        const message = 'Another library has written this replica, and the stream cannot mend it';
        throw new SluiceError('SLUICE_STREAM_GAP', message);
      }
      const note = noteOf(lineage);
      epochs = withNewEpoch(note.epochs, copy.port.txnId);
      const candidates = [...(note.candidates ?? []), currentOf({ epochs }).token];
      return { ...lineage, note: { ...note, candidates: candidates.slice(-MAX_CANDIDATES) } };
    });
    return epochs;
  }

  private async takeOver({ store, epoch, epochs }: Head): Promise<Epoch> {
    const { copy } = this;
    await copy.port.record(() => {
      if (isLater(copy.epoch, epoch) || copy.port.txnId !== epoch.after) throw lost(copy.epoch);
      return lineageOf(store, 'primary', { stream: noteOf(copy.lineage).stream, epochs });
    }, epoch.first);
    return epoch;
  }
}

function lost({ number }: Epoch): SluiceError {
  const message = `Another replica has just been promoted, to epoch ${number}. This one stays a replica`;
  return new SluiceError('SLUICE_SUPERSEDED', message);
}

function cannotCatchUp(): SluiceError {
  const message =
    'The primary publishes faster than this replica follows. Stop it, and promote again';
  return new SluiceError('SLUICE_IN_USE', message);
}
