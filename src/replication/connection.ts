/* One connection to one server. It never reconnects: whatever was under way starts over on a new one. */
import type { JetStreamClient, JetStreamManager, StreamInfo } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { messageOf } from '../base/errors.js';
import { KiB, MiB } from '../base/limits.js';
import { SluiceError } from '../index.js';
import type { Clients } from './clients.js';
import { invalidOption, Overtaken, Setback, wrongStream } from './errors.js';
import type { Settings } from './settings.js';

export const REQUEST_TIMEOUT = 5000;
/** The server counts its own headers against its limit. */
const HEADROOM = KiB / 4;

/** JetStream's error codes. */
const STREAM_NOT_FOUND = 10_059;
const SUBJECTS_OVERLAP = 10_065;
const WRONG_LAST_SEQUENCE = [10_071, 10_164];
const NOT_CLUSTERED = 10_074;

/** The text of a client's error. The error itself is never a `cause`, since it may hold options. */
export function withoutSecrets(error: unknown, { client, addresses }: Settings): string {
  let text = messageOf(error).replace(/-----BEGIN[^]*/, '…');
  for (const { pass, token } of [client, ...addresses.map(({ credentials }) => credentials)]) {
    for (const secret of [pass, token]) {
      if (secret && typeof secret === 'string') text = text.replaceAll(secret, '…');
    }
  }
  return text;
}

export class Connection {
  readonly js: JetStreamClient;
  private readonly ending = new AbortController();
  /** Aborts when the connection ends, with the reason. */
  readonly signal: AbortSignal = this.ending.signal;

  constructor(
    readonly clients: Clients,
    readonly settings: Settings,
    readonly nats: NatsConnection,
    readonly manager: JetStreamManager,
  ) {
    this.js = manager.jetstream();
    void nats
      .closed()
      .then((error) => this.close(this.translate(error ?? 'the connection was cut')));
  }

  get isOpen(): boolean {
    return !this.signal.aborted && !this.nats.isClosed();
  }

  /** The most bytes that one message should have. */
  get messageSize(): number {
    return Math.min(this.nats.info?.max_payload ?? MiB, MiB) - HEADROOM;
  }

  get replicas(): number {
    return this.settings.replicas ?? (this.nats.info?.cluster ? 3 : 1);
  }

  /** Every use of the clients goes through this, which gives their errors a code. */
  async call<T>(request: () => T | Promise<T>): Promise<T> {
    this.signal.throwIfAborted();
    try {
      return await request();
    } catch (error) {
      this.signal.throwIfAborted();
      throw this.translate(error);
    }
  }

  /** Undefined if there is no such stream. With a subject, it counts the messages of each that matches. */
  describe(stream: string, subject?: string): Promise<StreamInfo | undefined> {
    return this.call(() =>
      this.manager.streams
        .info(stream, subject ? { subjects_filter: subject } : undefined)
        .catch((error: unknown) => {
          if (this.codeOf(error) !== STREAM_NOT_FOUND) throw error;
          return undefined;
        }),
    );
  }

  /** Removes the messages before `sequence`. */
  async purge(stream: string, sequence: number): Promise<void> {
    // Some servers take 1 to mean everything.
    if (sequence > 1) await this.call(() => this.manager.streams.purge(stream, { seq: sequence }));
  }

  async purgeSubject(stream: string, subject: string): Promise<void> {
    await this.call(() => this.manager.streams.purge(stream, { filter: subject }));
  }

  close(reason: unknown): void {
    if (this.signal.aborted) return;
    this.ending.abort(reason);
    void this.nats.close();
    // The client would wait for a server that has stopped reading, and keep the process alive.
    const { protocol } = this.nats as { protocol?: { transport?: { socket?: { unref(): void } } } };
    protocol?.transport?.socket?.unref();
  }

  private codeOf(error: unknown): number {
    return error instanceof this.clients.jetstream.JetStreamApiError ? error.code : 0;
  }

  private translate(error: unknown): SluiceError {
    if (error instanceof SluiceError) return error;
    const { stream } = this.settings;
    const code = this.codeOf(error);
    if (WRONG_LAST_SEQUENCE.includes(code)) return new Overtaken();
    if (code === NOT_CLUSTERED) return invalidOption('replicas must be 1 without a cluster');
    if (code === SUBJECTS_OVERLAP) return wrongStream(stream, 'needs a subject that another has');
    const reason =
      (error as Error).name === 'JetStreamNotEnabled'
        ? 'JetStream is not enabled, or has no leader'
        : withoutSecrets(error, this.settings);
    const message = `Cannot use the stream "${stream}": ${reason}`;
    return new Setback('SLUICE_UNREACHABLE', message);
  }
}
