/* The snapshots of one store, as objects in a bucket of NATS's object store. */
import { ReadableStream } from 'node:stream/web';
import { KiB } from '../base/limits.js';
import type { ShippedSnapshot } from '../shipping/types.js';
import type { Connection } from './connection.js';
import { newToken } from './epochs.js';
import { Setback } from './errors.js';
import type { StoredSnapshot } from './message.js';
import { readStream } from './reader.js';

const CHUNK_SIZE = 512 * KiB;

export type Upload = Omit<StoredSnapshot, 'epoch' | 'from'>;

export class Bucket {
  private readonly name: string;
  /** The object store keeps a bucket in this stream. */
  private readonly stream: string;

  constructor(private readonly connection: Connection) {
    this.name = `${connection.settings.stream}-snapshots`;
    this.stream = `OBJ_${this.name}`;
  }

  async put({ txnId, time, chunks }: ShippedSnapshot, signal: AbortSignal): Promise<Upload> {
    const { connection } = this;
    const { clients, js, replicas, settings } = connection;
    const objects = await connection.call(() =>
      new clients.objects.Objm(js).create(this.name, { replicas }),
    );
    const base = ((await connection.describe(this.stream))?.state.last_seq ?? 0) + 1;
    async function* counted(): AsyncGenerator<Uint8Array> {
      let bytes = 0;
      for await (const chunk of chunks) {
        signal.throwIfAborted();
        yield chunk;
        settings.onSnapshot?.({ bytes: (bytes += chunk.length) });
      }
    }
    const options = { max_chunk_size: Math.min(CHUNK_SIZE, connection.messageSize) };
    const info = await connection.call(() =>
      objects.put({ name: `${txnId}-${newToken()}`, options }, ReadableStream.from(counted())),
    );
    return { txnId, time, object: info.nuid, base, chunks: info.chunks, size: info.size };
  }

  /** The client's own `get` holds all of an object that is read slowly, and hangs if it is deleted. */
  async *get(snapshot: StoredSnapshot): AsyncGenerator<Uint8Array> {
    const { connection } = this;
    const checkWhole = async (): Promise<void> => {
      if (await this.has(snapshot)) return;
      const message = `The snapshot of commit ${snapshot.txnId} is no longer in "${this.name}"`;
      throw new Setback('SLUICE_STREAM_GAP', message);
    };
    await checkWhole();
    let [chunks, bytes] = [0, 0];
    for await (const batch of readStream(connection, this.stream, 1, this.subjectOf(snapshot))) {
      if (batch.length === 0) await checkWhole();
      for (const { data } of batch) {
        yield data;
        bytes += data.length;
        connection.settings.onSnapshot?.({ bytes, totalBytes: snapshot.size });
        if (++chunks === snapshot.chunks) return;
      }
    }
  }

  async has(snapshot: StoredSnapshot): Promise<boolean> {
    const subject = this.subjectOf(snapshot);
    const info = await this.connection.describe(this.stream, subject);
    return info?.state.subjects?.[subject] === snapshot.chunks;
  }

  /** Removes all that is older than these, which includes the remains of uploads that were cut short. */
  keepOnly(snapshots: StoredSnapshot[]): Promise<void> {
    return this.connection.purge(this.stream, Math.min(...snapshots.map(({ base }) => base)));
  }

  /** The ids of the objects that have any chunks, which includes uploads that were cut short. */
  async objects(): Promise<string[]> {
    const prefix = this.subjectOf({ object: '' });
    const info = await this.connection.describe(this.stream, `${prefix}*`);
    return Object.keys(info?.state.subjects ?? {}).map((subject) => subject.slice(prefix.length));
  }

  remove(object: string): Promise<void> {
    return this.connection.purgeSubject(this.stream, this.subjectOf({ object }));
  }

  private subjectOf({ object }: Pick<StoredSnapshot, 'object'>): string {
    return `$O.${this.name}.C.${object}`;
  }
}
