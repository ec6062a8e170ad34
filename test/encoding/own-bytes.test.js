import { createRequire } from 'node:module';
import * as msgpackr from 'msgpackr';
import { expect, test } from 'vitest';
import { openFresh, reopen } from '../support/stores.js';

const cbor = createRequire(import.meta.url)('cbor-x');
const sharedStructuresKey = Symbol.for('structures');

class Id {
  constructor(bytes) {
    this.bytes = bytes;
  }
}
const toId = (bytes) => new Id(bytes);
msgpackr.addExtension({ Class: Id, type: 11, pack: ({ bytes }) => bytes, unpack: toId });
cbor.addExtension({ Class: Id, tag: 40011, encode: (id, write) => write(id.bytes), decode: toId });

/** Reads two entries, spoils what another read of each gave, and checks the first results. */
async function expectOwnBytes(db, options, valueOf, read, bytesOf) {
  for (let round = 0; round < 2; round++, db = await reopen(db, options)) {
    const kept = read(db);
    for (const found of read(db)) bytesOf(found).fill(0);
    for (const results of [kept, read(db)]) {
      expect(results.map((found) => Buffer.from(bytesOf(found)).equals(valueOf(found)))).toEqual([
        true,
        true,
      ]);
      expect(results.map((found) => bytesOf(found)[0])).toEqual([1, 2]);
    }
  }
}

test.each([
  [1, {}],
  [12, {}],
  [2 ** 20, {}],
  [12, { sharedStructuresKey, compression: { threshold: 0 } }],
  [12, { encoder: { bundleStrings: true } }],
  [12, { randomAccessStructure: true, sharedStructuresKey }],
  [12, { encoding: 'cbor' }],
])('an extension may keep and change its %d bytes, with %o', async (size, options) => {
  const db = openFresh(options);
  for (const n of [1, 2]) await db.put(n, { n, text: 'bundled', id: toId(Buffer.alloc(size, n)) });
  const read = (from) => [from.get(1), from.get(2)];
  const valueOf = ({ n }) => Buffer.alloc(size, n);
  await expectOwnBytes(db, options, valueOf, read, ({ id }) => id.bytes);
});

const views = {
  writeKey: (key, target, at) => at + key.copy(target, at),
  readKey: (source, start, end) => source.subarray(start, end),
};

test.each([
  ['key', { keyEncoder: views, encoding: 'binary' }],
  ['value', { keyEncoding: 'binary', encoding: 'binary', encoder: views }],
])('readKey may return a view of the %s that it is given', async (part, options) => {
  const db = openFresh(options);
  for (const n of [1, 2]) await db.put(Buffer.alloc(9, n), Buffer.alloc(9, n));
  const read = (from) => from.getRange().asArray;
  const valueOf = (entry) => Buffer.alloc(9, entry[part][0]);
  await expectOwnBytes(db, options, valueOf, read, (entry) => entry[part]);
});

test('an extension may read from the store in the middle of a value', async () => {
  class Link {
    key = 'target';
  }
  const read = (key) => db.get(key);
  msgpackr.addExtension({ Class: Link, type: 12, write: ({ key }) => key, read });
  let db = openFresh();
  const target = ['x'.repeat(200)];
  await Promise.all([db.put('target', target), db.put('links', [new Link(), 'after', 0.5])]);
  db = await reopen(db);
  expect(db.get('links')).toEqual([target, 'after', 0.5]);
});
