import { randomBytes } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { uniformIds } from '../data/choosers.js';
import { loadDocuments } from '../data/documents.js';
import { randomKey } from '../data/records.js';
import { openStore } from '../peers/index.js';
import { atLeast, atMost } from './goals.js';
import { readRate, timeThroughClose } from './load.js';
import { verify } from './verify.js';

const MIB = 1024 * 1024;
const DOCUMENT_COUNT = 20_000;
const DOCUMENTS_PER_BATCH = 100;
const READS_PER_TURN = 100;
const BLOB_COUNT = 500;

function directoryBytes(directory) {
  return readdirSync(directory, { recursive: true })
    .map((name) => statSync(join(directory, name)))
    .reduce((bytes, entry) => bytes + (entry.isFile() ? entry.size : 0), 0);
}

export const documents = {
  name: 'documents',
  title: 'Compressed JSON documents',
  install: '@mdn/browser-compat-data',
  startsEmpty: true,
  duration: 1 / 4,
  options: { compression: true },
  metrics: {
    rate: { label: 'writes', unit: 'puts/s', goals: [atLeast(2)] },
    reads: { label: 'reads', unit: 'gets/s', goals: [atLeast(1)] },
    size: { label: 'size on disk', unit: 'MiB', lowerIsBetter: true, goals: [atMost(1)] },
  },
  async run(context) {
    const sources = loadDocuments();
    const count = Math.ceil(DOCUMENT_COUNT * context.scale);
    const entries = Array.from({ length: count }, (_, id) => [
      randomKey(id),
      sources[id % sources.length],
    ]);

    const writer = await openStore(context);
    const writes = await timeThroughClose(writer, async () => {
      for (let first = 0; first < count; first += DOCUMENTS_PER_BATCH) {
        const batch = entries.slice(first, first + DOCUMENTS_PER_BATCH);
        await writer.batch((put) => batch.forEach(([key, value]) => put(key, value)));
      }
      return count;
    });
    const size = directoryBytes(context.directory) / MIB;

    const reader = await openStore(context);
    const nextId = uniformIds(count);
    const reads = await readRate(context.seconds, READS_PER_TURN, () => {
      const [key, { path }] = entries[nextId()];
      if (reader.get(key)?.path !== path) throw new Error(`${path} was read wrongly`);
    });
    await reader.close();
    await verify(context, count, (id) => entries[id]);
    return { ...writes, reads, size };
  },
};

export const blobs = {
  name: 'blobs',
  title: '1 MiB values, one durable put at a time',
  startsEmpty: true,
  metrics: { rate: { unit: 'puts/s', goals: [atLeast(0.8)] } },
  async run(context) {
    const count = Math.ceil(BLOB_COUNT * context.scale);
    const noise = randomBytes(MIB + count);
    const entryAt = (id) => [randomKey(id), noise.subarray(id, id + MIB)];
    const store = await openStore(context);
    const result = await timeThroughClose(store, async () => {
      for (let id = 0; id < count; id++) await store.put(...entryAt(id));
      return count;
    });
    await verify(context, count, entryAt);
    return result;
  },
};
