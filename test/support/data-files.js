import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { open as openLmdb } from 'lmdb';
import { readMeta } from '../../build/tree/pages/data-file.js';
import { PageFile } from '../../build/tree/pages/page-file.js';
import { open } from '../../dist/index.js';

export const KEY = '0123456789abcdef0123456789abcdef';

export const dataFile = (path) => join(path, 'data.mdb');
export const metaOf = (path) => readMeta(dataFile(path));

async function using(db, work) {
  try {
    return await work(db);
  } finally {
    await db.close();
  }
}

/** Opens a store for the time of `work`. */
export const withStore = (path, options, work) => using(open(path, options), work);

/** The same with lmdb-js. */
export const withLmdb = (path, options, work) => using(openLmdb(path, options), work);

/** Puts `value(i)` under the keys 0 to `count` - 1, in one commit. */
export function fill(db, count, value = (i) => `value ${i}`) {
  return db.transaction(() => {
    for (let i = 0; i < count; i++) db.put(i, value(i));
  });
}

export const entriesOf = (db) => [...db.getRange()].map(({ key, value }) => [key, value]);

/** Seeded numbers from 0 to below `limit`. */
export function randomFrom(seed) {
  return (limit) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * limit);
  };
}

export function overwrite(file, position, bytes) {
  const fd = openSync(file, 'r+');
  writeSync(fd, bytes, 0, bytes.length, position);
  closeSync(fd);
}

export function zeroPage(path, number, pageSize = metaOf(path).pageSize) {
  overwrite(dataFile(path), number * pageSize, Buffer.alloc(pageSize));
}

/** Calls `read` with the pages of a closed store, and the top page of its root. */
export function withPages(path, read, encryptionKey) {
  const { pageSize, root } = metaOf(path);
  const file = new PageFile(dataFile(path), pageSize, encryptionKey && Buffer.from(encryptionKey));
  try {
    return read(file, file.page(root.rootPage));
  } finally {
    file.close();
  }
}

/** Changes the bytes around the only place where a file has `text`. */
export function tamper(file, text, offset, bytes) {
  const content = readFileSync(file);
  const at = content.indexOf(text);
  if (at < 0 || content.lastIndexOf(text) !== at) throw new Error(`${file} must have ${text} once`);
  overwrite(file, at + offset, Buffer.from(bytes));
}
