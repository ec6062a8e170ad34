/*
 * The stream of one store. Each message is sent only when the one before is acknowledged, and names
 * that one's sequence as the stream's last. So whoever writes has seen all that the stream holds.
 */
import type { StreamInfo } from '@nats-io/jetstream';
import type { Shipment } from '../shipping/types.js';
import type { Connection } from './connection.js';
import { currentOf, type Epoch, lastKept } from './epochs.js';
import { Overtaken, wrongStream } from './errors.js';
import {
  decodeMessage,
  encodeMessage,
  ENVELOPE_SIZE,
  type Header,
  KNOCK,
  type Manifest,
  manifestOf,
  type Message,
  type Position,
} from './message.js';

/** What the last sound message says, with its manifest. */
export interface Head extends Header, Manifest {}

/** The stream as it was at one look. */
export interface Tail {
  exists: boolean;
  first: number;
  last: number;
  hasHoles: boolean;
  /** Undefined for an empty stream. */
  head?: Head;
  /** What lies after the head: the sequence of a damaged message, or a knock. */
  damagedAt?: number;
  isKnocked?: boolean;
}

const NOTHING: Position = { txnId: 0, digest: 0 };

export class Log {
  readonly name: string;
  private readonly subject: string;
  private sizeLimit = Infinity;
  private lastLook: { stamp: string; tail: Tail } | undefined;

  constructor(readonly connection: Connection) {
    this.name = connection.settings.stream;
    this.subject = `sluicedb.${this.name}`;
  }

  /** The most bytes of commits that fit in a message. */
  get pieceSize(): number {
    return Math.max(1, Math.min(this.connection.messageSize, this.sizeLimit) - ENVELOPE_SIZE);
  }

  async create(): Promise<void> {
    const { manager, replicas } = this.connection;
    const config = { name: this.name, subjects: [this.subject], num_replicas: replicas };
    await this.connection.call(() => manager.streams.add({ ...config, discard: 'new' }));
  }

  async look(): Promise<Tail> {
    const info = await this.connection.describe(this.name);
    if (!info) return { exists: false, first: 0, last: 0, hasHoles: false };
    this.checkConfiguration(info);
    const { first_seq: first, last_seq: last, last_ts: time, messages } = info.state;
    const stamp = [info.created, first, last, time, messages].join();
    if (this.lastLook?.stamp === stamp) return this.lastLook.tail;
    const hasHoles = messages > 0 && messages < last - first + 1;
    const tail: Tail = { exists: true, first, last, hasHoles };
    for (let sequence = last; messages > 0 && sequence >= first && !tail.head; sequence--) {
      const message = await this.get(sequence);
      if (message === 'damaged') tail.damagedAt = sequence;
      else if (message === 'knock') tail.isKnocked = true;
      else if (message) tail.head = await this.headOf(message);
    }
    this.lastLook = { stamp, tail };
    return tail;
  }

  /** A sequence from which reading misses no commit after those that `has` accepts. */
  async seek(tail: Tail, has: (header: Header) => boolean): Promise<number> {
    const startAfter = ({ sequence, piece }: Header): number =>
      piece && piece.index + 1 < piece.count ? sequence - piece.index : sequence + 1;
    if (tail.head && has(tail.head)) return startAfter(tail.head);
    let start = tail.first;
    for (let low = tail.first, high = tail.last; low < high;) {
      const middle = Math.floor((low + high) / 2);
      const message = await this.get(middle);
      if (typeof message === 'object' && has(message.header)) {
        [start, low] = [startAfter(message.header), middle + 1];
      } else {
        high = middle;
      }
    }
    return start;
  }

  /** Gives the stream to the last of `epochs`. What it holds counts on only if they kept all of it. */
  claim(
    { head, last }: Tail,
    { store, origin }: Pick<Header, 'store' | 'origin'>,
    epochs: Epoch[],
  ): Promise<Head> {
    const kept = head && head.held.txnId <= lastKept(epochs, head.epoch.token) ? head : undefined;
    const snapshots = kept?.snapshots.filter((each) => each.txnId <= lastKept(epochs, each.epoch));
    const held = { ...NOTHING, txnId: kept?.held.txnId ?? 0 };
    const state = {
      store,
      origin,
      held,
      volume: kept?.volume ?? 0,
      epochs,
      snapshots: snapshots ?? [],
    };
    return this.appendManifest(last, state, 'claim');
  }

  async appendManifest(
    last: number,
    {
      store,
      origin,
      held,
      volume,
      epochs,
      snapshots,
    }: Manifest & Pick<Header, 'store' | 'origin' | 'held' | 'volume'>,
    kind: 'claim' | 'manifest' = 'manifest',
  ): Promise<Head> {
    const manifest = { epochs, snapshots };
    const [epoch, sequence] = [currentOf(manifest), last + 1];
    const header = { kind, store, origin, epoch, sequence, manifestAt: sequence, held, volume };
    await this.append(header, Buffer.from(JSON.stringify(manifest)));
    return { ...header, ...manifest };
  }

  /** The stream must end with `head`. */
  async appendCommits(head: Head, { previous, txnId, digest, bytes }: Shipment): Promise<Head> {
    const { pieceSize } = this;
    const { store, origin, epoch, manifestAt } = head;
    const count = Math.ceil(bytes.length / pieceSize);
    for (let index = 0; index < count; index++) {
      const body = bytes.subarray(index * pieceSize, (index + 1) * pieceSize);
      const header: Header = {
        kind: 'commits',
        store,
        origin,
        epoch,
        sequence: head.sequence + 1,
        manifestAt,
        held: index + 1 < count ? head.held : { txnId, digest },
        volume: head.volume + ENVELOPE_SIZE + body.length,
        piece: { previous, index, count },
      };
      await this.append(header, body);
      head = { ...head, ...header };
    }
    return head;
  }

  async knock(): Promise<void> {
    await this.connection.call(() => this.connection.js.publish(this.subject, KNOCK));
  }

  private async append(header: Header, body: Uint8Array): Promise<void> {
    const bytes = encodeMessage(header, body);
    const expect = { lastSequence: header.sequence - 1 };
    const { seq } = await this.connection.call(() =>
      this.connection.js.publish(this.subject, bytes, { expect }),
    );
    // Readers take such a message for damaged, so it holds nothing.
    if (seq !== header.sequence) throw new Overtaken();
  }

  private async get(seq: number): Promise<ReturnType<typeof decodeMessage> | undefined> {
    const { streams } = this.connection.manager;
    const stored = await this.connection.call(() => streams.getMessage(this.name, { seq }));
    return stored ? decodeMessage(stored.data, seq) : undefined;
  }

  private async headOf(message: Message): Promise<Head> {
    const { header } = message;
    const found = header.kind === 'commits' && (await this.get(header.manifestAt));
    const fits = typeof found === 'object' && found.header.epoch.token === header.epoch.token;
    return { ...header, ...manifestOf(fits ? found : message) };
  }

  private checkConfiguration({ config }: StreamInfo): void {
    if (config.subjects?.join() !== this.subject) {
      throw wrongStream(this.name, `is not one of sluicedb: its subject must be ${this.subject}`);
    }
    if (config.retention !== 'limits' || config.deny_purge || config.no_ack) {
      throw wrongStream(this.name, 'must have limits retention, acknowledge, and allow purging');
    }
    if (config.max_msg_size > 0) this.sizeLimit = config.max_msg_size - ENVELOPE_SIZE / 2;
  }
}
