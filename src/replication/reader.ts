/*
 * Reads a stream in order, in bounded memory. The client's own consumers either buffer without a
 * bound, or retry by themselves past a stream that has lost messages or gone.
 */
import type { Msg } from '@nats-io/transport-node';
import { MiB } from '../base/limits.js';
import { monotonicNow } from '../base/timers.js';
import type { Connection } from './connection.js';
import { Consumer, NANOSECONDS } from './consumer.js';
import { Setback } from './errors.js';
import { Bell } from './waiting.js';

export interface Delivery {
  sequence: number;
  data: Uint8Array;
}

const PULL = { batch: 4096, max_bytes: 8 * MiB, expires: 1000 * NANOSECONDS };
/** A server does not always say that a pull has expired, so each is renewed before it does. */
const RENEWAL = 900;
const MAX_UNANSWERED = 4;
/** The statuses with which a pull ends in the ordinary way. */
const PULL_ENDED = /timeout|maxbytes|batch completed/i;

/** Gives what has arrived since the last time, or nothing if a pull has ended empty. It never ends. */
export async function* readStream(
  connection: Connection,
  stream: string,
  start: number,
  subject?: string,
): AsyncGenerator<Delivery[], never> {
  const { nats, signal } = connection;
  const consumer = await Consumer.create(connection, stream, start, subject);
  const fail = (reason: string): void => {
    const message = `Reading the stream "${stream}" broke off: ${reason}`;
    connection.close(new Setback('SLUICE_UNREACHABLE', message));
  };
  const inbox = connection.clients.transport.createInbox(
    connection.settings.client.inboxPrefix as string | undefined,
  );
  const bell = new Bell();
  let arrived: Delivery[] = [];
  let pull = { reply: '', room: 0, renewAt: 0 };
  let [delivered, pulls, unanswered] = [0, 0, 0];
  const receive = (error: Error | null, message: Msg): void => {
    if (error) return fail(error.message);
    unanswered = 0;
    if (message.reply) {
      const [sequence, count] = numbersOf(message.reply);
      if (count !== ++delivered) return fail('a message went astray');
      arrived.push({ sequence, data: message.data });
      pull.room--;
    } else {
      const status = message.headers?.description || 'its consumer is gone';
      if (!PULL_ENDED.test(status)) return fail(status);
      if (message.subject === pull.reply) pull.room = 0;
    }
    bell.ring();
  };
  const isPulling = (): boolean => pull.room > 0 && monotonicNow() < pull.renewAt;
  const subscription = await connection.call(() =>
    nats.subscribe(`${inbox}.*`, { callback: receive }),
  );
  try {
    for (let isFlowing = false; ;) {
      if (arrived.length === 0 && !isPulling()) {
        if (++unanswered > MAX_UNANSWERED) fail('the server is silent');
        const reply = `${inbox}.${++pulls}`;
        pull = { reply, room: PULL.batch, renewAt: monotonicNow() + RENEWAL };
        await consumer.pull(PULL, reply);
        isFlowing = false;
      }
      while (arrived.length === 0 && isPulling())
        await bell.wait(pull.renewAt - monotonicNow(), signal);
      const batch = arrived;
      arrived = [];
      if (batch.length > 0 || !isFlowing) yield batch;
      isFlowing = true;
    }
  } finally {
    subscription.unsubscribe();
    consumer.delete();
  }
}

/** A delivery's reply subject has its sequence in the stream, and then how many the consumer has sent. */
function numbersOf(reply: string): number[] {
  const tokens = reply.split('.');
  const at = tokens.length === 9 ? 5 : 7;
  return tokens.slice(at, at + 2).map(Number);
}
