/* Finds a server that answers, and another whenever that one fails. */
import { once } from 'node:events';
import { connect, isIP } from 'node:net';
import { clearTimeout, monotonicNow, setTimeout } from '../base/timers.js';
import { type Address, hostAndPort, parseAddress } from './address.js';
import { loadClients } from './clients.js';
import { Connection, REQUEST_TIMEOUT, withoutSecrets } from './connection.js';
import { closed, Setback } from './errors.js';
import type { Progress } from './progress.js';
import type { Settings } from './settings.js';
import { pause, whenAborted } from './waiting.js';

const GREETING_TIMEOUT = 2000;
const FIRST_DELAY = 25;
const LONGEST_DELAY = 1000;
const MAX_FAULTS = 4;

/** `certifiedAs` is the name in the certificate of a server that was learnt of by its number. */
type Server = Address & { certifiedAs?: string };

export class Cluster {
  /** Until then, a failure more likely means wrong options than an outage. */
  hasAnswered = false;
  private readonly clients = loadClients();
  private learnt: Server[] = [];
  private next: number;

  constructor(readonly settings: Settings) {
    this.next = Math.floor(Math.random() * settings.addresses.length);
  }

  /** Runs `work` on one connection after another, until it ends otherwise than by a setback. */
  async keepTrying<T>(
    signal: AbortSignal,
    work: (connection: Connection) => Promise<T>,
    mayGiveUp: (setback: Setback) => void,
  ): Promise<T> {
    for (let delay = FIRST_DELAY; ; delay = Math.min(2 * delay, LONGEST_DELAY)) {
      const began = monotonicNow();
      try {
        return await this.tryOnce(signal, work);
      } catch (error) {
        signal.throwIfAborted();
        if (!(error instanceof Setback)) throw error;
        mayGiveUp(error);
      }
      if (monotonicNow() - began > LONGEST_DELAY) delay = FIRST_DELAY;
      await pause(delay * (0.5 + Math.random() / 2), signal);
    }
  }

  /** The same for a call that somebody awaits, which gives up after the `timeout` without progress. */
  tryForAWhile<T>(
    signal: AbortSignal,
    progress: Progress,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    let stuck: { txnId: number; deadline: number; faults: number } | undefined;
    return this.keepTrying(signal, work, (setback) => {
      const { txnId } = progress;
      if (stuck?.txnId !== txnId)
        stuck = { txnId, deadline: monotonicNow() + this.settings.timeout, faults: 0 };
      // What looks like a gap may be a snapshot that was retired under its reader.
      if (setback.code !== 'SLUICE_UNREACHABLE' && ++stuck.faults === MAX_FAULTS) throw setback;
      if (!this.hasAnswered || monotonicNow() >= stuck.deadline) throw setback;
    });
  }

  private async tryOnce<T>(
    signal: AbortSignal,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const connection = await this.dial(signal);
    const cancel = whenAborted(signal, (reason) => connection.close(reason));
    try {
      return await work(connection);
    } finally {
      cancel();
      connection.close(closed('connection'));
    }
  }

  private async dial(signal: AbortSignal): Promise<Connection> {
    const servers = [...this.settings.addresses, ...this.learnt];
    const reasons: string[] = [];
    while (reasons.length < servers.length) {
      const server = servers[this.next++ % servers.length];
      try {
        return await this.connectTo(server, signal);
      } catch (error) {
        signal.throwIfAborted();
        const reason = withoutSecrets(error ?? 'it hung up', this.settings);
        reasons.push(`${hostAndPort(server)} (${reason})`);
      }
    }
    throw new Setback('SLUICE_UNREACHABLE', `Cannot connect to NATS at ${reasons.join(', ')}`);
  }

  private async connectTo(server: Server, signal: AbortSignal): Promise<Connection> {
    const { settings, clients } = this;
    const { client } = settings;
    const given = client.tls as { handshakeFirst?: boolean } | null | undefined;
    const name = server.certifiedAs && { servername: server.certifiedAs };
    const tls = server.needsTls ? { ...name, ...given } : given;
    await greet(server, given?.handshakeFirst ? 'connect' : 'data', signal);
    const nats = await clients.transport.connect({
      name: 'sluicedb',
      timeout: REQUEST_TIMEOUT,
      noAsyncTraces: true,
      ...server.credentials,
      ...client,
      tls,
      servers: hostAndPort(server),
      reconnect: false,
      // It would print the credentials.
      debug: false,
    });
    this.hasAnswered = true;
    const { connect_urls: others = [], tls_required: isTlsRequired } = nats.info ?? {};
    if (!client.ignoreClusterUpdates) this.learn(others, server, Boolean(tls || isTlsRequired));
    const options = { timeout: REQUEST_TIMEOUT, checkAPI: false };
    const manager = await clients.jetstream.jetstreamManager(nats, options);
    return new Connection(clients, settings, nats, manager);
  }

  private learn(others: string[], from: Server, needsTls: boolean): void {
    const given = new Set(this.settings.addresses.map(hostAndPort));
    const { credentials } = from;
    const name = isIP(from.host) ? from.certifiedAs : from.host;
    this.learnt = others.flatMap((other) => {
      const address = given.has(other) ? undefined : parseAddress(other);
      if (!address) return [];
      return {
        ...address,
        credentials,
        needsTls,
        certifiedAs: isIP(address.host) ? name : undefined,
      };
    });
  }
}

/** Rejects unless the server is alive. The client never closes its socket to one that is silent. */
async function greet({ host, port }: Address, sign: string, signal: AbortSignal): Promise<void> {
  const socket = connect(port, host);
  const timer = setTimeout(() => socket.destroy(new Error('no answer')), GREETING_TIMEOUT);
  socket.on('end', () => socket.destroy(new Error('it hung up')));
  try {
    await once(socket, sign, { signal });
  } catch (error) {
    // For a name with several addresses, Node gives an error without a message.
    throw error instanceof AggregateError ? error.errors[0] : error;
  } finally {
    clearTimeout(timer);
    socket.destroy();
  }
}
