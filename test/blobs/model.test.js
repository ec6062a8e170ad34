import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { openBlobs } from '../../dist/blobs.js';
import { ABORT } from '../../dist/index.js';
import { KEY, randomFrom } from '../support/data-files.js';
import { sized } from '../support/scale.js';
import { openFresh, reopen, tuning } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';
import { digest, leftovers, noise, NONE, PART, write } from './contents.js';

const SEED = Number(process.env.SEED ?? 14);
const SCALE = Number(process.env.SCALE ?? 1);
const KEYS = ['a', 'b', 'c'];
const SIZES = [0, 1, 1000, 1000, PART - 1, PART, PART + 1, 3 * PART, 16 * PART];
const POOL = noise(17 * PART);

/** Runs random steps on interleaved streams, beside a Map. */
class Trial {
  model = new Map();
  writers = [];
  readers = [];

  constructor(options, seed) {
    this.options = options;
    this.random = randomFrom(seed);
    this.root = openFresh(options);
    this.blobs = openBlobs(this.root, 'files');
  }

  pick = (list) => list[this.random(list.length)];
  takeOne = (list) => list.splice(this.random(list.length), 1)[0];

  beginWriting() {
    const [key, metadata] = [this.pick(KEYS), this.random(1000)];
    const stream = this.blobs.createWriteStream(key, { metadata });
    this.writers.push({ key, metadata, stream, chunks: [] });
  }

  async write() {
    if (this.writers.length === 0) this.beginWriting();
    const { stream, chunks } = this.pick(this.writers);
    const start = this.random(PART);
    chunks.push(POOL.subarray(start, start + this.pick(SIZES)));
    await write(stream, chunks.at(-1));
  }

  async finish() {
    await this.write();
    const { key, metadata, stream, chunks } = this.takeOne(this.writers);
    await finished(stream.end());
    this.model.set(key, { metadata, bytes: Buffer.concat(chunks) });
  }

  destroy() {
    this.takeOne(this.writers)?.stream.destroy();
  }

  async remove() {
    const [key, kept] = [this.pick(KEYS), this.random(2) === 0];
    await this.root.transaction(async () => {
      expect(await this.blobs.remove(key)).toBe(this.model.has(key));
      return kept || ABORT;
    });
    if (kept) this.model.delete(key);
  }

  beginReading() {
    const key = this.pick(KEYS);
    if (!this.model.has(key)) return;
    const { bytes } = this.model.get(key);
    const start = this.random(2) * this.random(bytes.length + 2);
    const end = start + this.random(2 * bytes.length);
    const stream = this.blobs.createReadStream(key, { start, end });
    stream.read(0);
    this.readers.push({ stream, expected: bytes.subarray(start, end + 1) });
  }

  async finishReading() {
    const reader = this.takeOne(this.readers);
    if (reader) expect(digest(await buffer(reader.stream))).toBe(digest(reader.expected));
  }

  async reopen() {
    while (this.readers.length > 0) await this.finishReading();
    this.writers = [];
    this.root = await reopen(this.root, this.options);
    this.blobs = openBlobs(this.root, 'files');
    await this.root.committed;
    expect(leftovers(this.root, this.blobs)).toEqual(NONE);
  }

  check() {
    const expected = KEYS.filter((key) => this.model.has(key)).map((key) => {
      const { metadata, bytes } = this.model.get(key);
      return { key, metadata, size: bytes.length, modified: expect.any(Number) };
    });
    expect([...this.blobs.list()]).toEqual(expected);
  }
}

const STEPS = Object.entries({
  beginWriting: 4,
  write: 8,
  finish: 6,
  destroy: 2,
  remove: 3,
  beginReading: 8,
  finishReading: 3,
  reopen: 1,
}).flatMap(([step, weight]) => Array(weight).fill(step));

test.for([
  ['default options', {}],
  ['compression and small segments', { compression: true, ...tuning({ segmentSize: 65536 }) }],
  ['an encryptionKey and history', { encryptionKey: KEY, history: true }],
])(
  'blobs behave as a map does, with %s',
  { tags: 'scaled', timeout: 60_000 * SCALE },
  async ([name, options]) => {
    const warnings = captureWarnings();
    const trial = new Trial(options, SEED + name.length);
    for (let step = 0; step < sized(20, 150) * SCALE; step++) {
      await trial[trial.pick(STEPS)]();
      trial.check();
    }
    await trial.reopen();
    expect(warnings).toEqual([]);
  },
);
