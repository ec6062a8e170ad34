/* A reader's place in a stream, which one server keeps in memory. */
import type { ConsumerConfig } from '@nats-io/jetstream';
import type { Connection } from './connection.js';
import { newToken } from './epochs.js';
import { Background, Bell } from './waiting.js';

export const NANOSECONDS = 1e6;
/** The server removes a consumer that has had no pull for this long. */
const LIFE = 60_000;
const ATTEMPT_INTERVAL = 250;
const MAX_ATTEMPTS = 10;

export class Consumer {
  private readonly name = `sluicedb-${newToken()}`;

  private constructor(
    private readonly connection: Connection,
    private readonly stream: string,
  ) {}

  /** The cluster may give a consumer to a server that is dead, so others are asked for until one answers. */
  static async create(
    connection: Connection,
    stream: string,
    start: number,
    subject?: string,
  ): Promise<Consumer> {
    const bell = new Bell();
    const attempts = new Map<Consumer, Background<Consumer>>();
    let chosen: Consumer | undefined;
    try {
      while (!chosen) {
        if (attempts.size < MAX_ATTEMPTS) {
          const consumer = new Consumer(connection, stream);
          attempts.set(consumer, new Background(consumer.add(start, subject), bell));
        }
        await bell.wait(ATTEMPT_INTERVAL, connection.signal);
        chosen = [...attempts.values()].find(({ result }) => result)?.result;
      }
      return chosen;
    } finally {
      for (const consumer of attempts.keys()) if (consumer !== chosen) consumer.delete();
    }
  }

  pull(request: object, reply: string): Promise<void> {
    return this.connection.call(() => this.send('MSG.NEXT', JSON.stringify(request), { reply }));
  }

  delete(): void {
    if (this.connection.isOpen) this.send('DELETE');
  }

  private async add(start: number, subject: string | undefined): Promise<Consumer> {
    const config: Partial<ConsumerConfig> = {
      name: this.name,
      filter_subject: subject,
      deliver_policy: 'by_start_sequence',
      opt_start_seq: Math.max(1, start),
      ack_policy: 'none',
      mem_storage: true,
      num_replicas: 1,
      inactive_threshold: LIFE * NANOSECONDS,
    };
    await this.connection.call(() => this.connection.manager.consumers.add(this.stream, config));
    return this;
  }

  private send(operation: string, body = '', options?: { reply: string }): void {
    const { nats, js } = this.connection;
    nats.publish(
      `${js.apiPrefix}.CONSUMER.${operation}.${this.stream}.${this.name}`,
      body,
      options,
    );
  }
}
