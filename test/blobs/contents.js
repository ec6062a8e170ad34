import { createCipheriv, createHash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { promisify } from 'node:util';
import { openBlobs } from '../../dist/blobs.js';
import { openFresh } from '../support/stores.js';

export const BLOBS_ENTRY = new URL('../../dist/blobs.js', import.meta.url).href;
export const PART = 256 * 1024 - 32;
/** An upload has stored some parts once it has been given this much. */
export const PAST_A_COMMIT = 17 * PART;

/** Bytes that do not repeat, and are the same for the same seed. */
export const noise = (size, seed = 0) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(
    Buffer.alloc(size),
  );

/** Comparing large Buffers with `toEqual` takes seconds. */
export const digest = (bytes) =>
  `${bytes.length} ${createHash('sha1').update(bytes).digest('hex')}`;

export function freshBlobs(options) {
  const root = openFresh(options);
  return { root, blobs: openBlobs(root, 'files') };
}

export const store = (blobs, key, bytes, options) =>
  finished(blobs.createWriteStream(key, options).end(bytes));

export const read = (blobs, key, options) => buffer(blobs.createReadStream(key, options));

export const write = (stream, bytes) => promisify(stream.write).call(stream, bytes);

/** An upload that has durable parts, and is not finished. */
export async function beginUpload(root, key, bytes = noise(PAST_A_COMMIT)) {
  const stream = openBlobs(root, 'files').createWriteStream(key);
  await write(stream, bytes);
  await root.committed;
  return stream;
}

/** How many parts and uploads the store has, beyond the parts of its blobs. */
export function leftovers(root, blobs) {
  const used = [...blobs.list()].reduce((sum, { size }) => sum + Math.ceil(size / PART), 0);
  const count = (name) => root.openDB(name).getCount();
  return { parts: count('files:parts') - used, uploads: count('files:uploads') };
}

export const NONE = { parts: 0, uploads: 0 };
