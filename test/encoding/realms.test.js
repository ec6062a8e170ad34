import { runInNewContext } from 'node:vm';
import * as msgpackr from 'msgpackr';
import { describe, expect, test } from 'vitest';
import { asBinary, bufferToKeyValue, keyValueToBuffer } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { openFresh, storePath } from '../support/stores.js';

const sharedStructuresKey = Symbol.for('structures');

/** Sent to the other realm as text, so that both realms make the same values. */
function samples() {
  class Holder {
    constructor(part) {
      this.part = part;
    }
  }
  const leaves = [
    ...[new Date(5), /a/gi, new TypeError('no', { cause: new Date(6) })],
    ...[Uint8Array.of(1, 2, 3).subarray(1), Float64Array.of(0.5), BigInt64Array.of(-1n)],
    ...[Uint8Array.of(4).buffer, new DataView(Uint8Array.of(5, 6).buffer, 1)],
    ...[new Map([[new Date(7), [1]]]), new Set([new Date(8)]), [1, [2]], { a: { b: [] } }],
  ];
  return leaves.flatMap((leaf) => [leaf, { in: [leaf] }, new Holder(leaf), new Map([[1, leaf]])]);
}

const abroad = (make) => runInNewContext(`(${make})()`);

test.each([
  ['msgpack', {}],
  ['shared structures', { sharedStructuresKey }],
  ['structuredClone', { encoder: { structuredClone: true } }],
  ['a useRecords function', { useRecords: (object) => !('part' in object) }],
  ['randomAccessStructure', { randomAccessStructure: true, sharedStructuresKey }],
  ['an instance of Packr', { encoder: new msgpackr.Packr({ moreTypes: true }) }],
  ['cbor', { encoding: 'cbor' }],
])('with %s, a value of another realm is stored as one of this realm is', async (_, options) => {
  const db = openFresh({ noSync: true, ...options });
  const [local, foreign] = [samples(), abroad(samples)];
  local.forEach((value, i) => db.put(['local', i], value));
  foreign.forEach((value, i) => db.put(['foreign', i], value));
  await db.put('mixed', { list: [abroad(() => new Date(5))] });
  const read = (realm) => local.map((_, i) => db.get([realm, i]));
  expect(read('foreign')).toStrictEqual(read('local'));
  expect(db.get('mixed')).toStrictEqual({ list: [new Date(5)] });
});

test('a cycle of another realm stays one, and the value that was put is not changed', async () => {
  const db = openFresh({ encoder: { structuredClone: true } });
  const value = abroad(() => {
    const cycle = { set: new Set(), at: new Date(5) };
    cycle.set.add(cycle);
    return cycle;
  });
  const { at } = value;
  await db.put('key', value);
  const found = db.get('key');
  expect([found.set.has(found), found.at]).toEqual([true, new Date(5)]);
  expect(value.at).toBe(at);
});

test('an extension gets its instance as it is, whatever that holds', async () => {
  class Stamp {
    #secret = 7;
    at = abroad(() => new Date(5));
    self = this;
    get secret() {
      return this.#secret;
    }
  }
  msgpackr.addExtension({ Class: Stamp, type: 21, write: (s) => s.secret, read: (n) => `#${n}` });
  const db = openFresh();
  await db.put('key', [new Stamp(), abroad(() => new Date(6))]);
  expect(db.get('key')).toStrictEqual(['#7', new Date(6)]);
});

test('a subclass of Map is a Map in cbor too', async () => {
  const db = openFresh({ encoding: 'cbor' });
  await db.put('key', new (class Registry extends Map {})([[1, 2]]));
  expect(db.get('key')).toStrictEqual(new Map([[1, 2]]));
});

describe('bytes of another realm', () => {
  const bytes = () => abroad(() => Uint8Array.of(0, 97, 98).subarray(1));

  test.each(['binary', 'string', 'ordered-binary'])('are a value in %s', async (encoding) => {
    const db = openFresh({ encoding });
    await db.put('key', bytes());
    expect(db.getBinary('key')).toEqual(Buffer.from('ab'));
  });

  test.each(['binary', 'ordered-binary'])('are a key and a prefix in %s', async (keyEncoding) => {
    const db = openFresh({ keyEncoding });
    await db.put(bytes(), 1);
    expect([db.get(Buffer.from('ab')), db.getCount({ prefix: bytes() })]).toEqual([1, 1]);
  });

  test('are taken by asBinary and the key functions', async () => {
    const db = openFresh({ encoding: 'string' });
    await db.put('key', asBinary(bytes()));
    expect([db.get('key'), bufferToKeyValue(bytes())]).toEqual(['ab', 'ab']);
    expect(keyValueToBuffer([1, bytes()])).toEqual(keyValueToBuffer([1, 'ab']));
  });
});

test.each([
  ['all typed arrays', ['Uint8Array', 'Float32Array', 'ArrayBuffer', 'DataView'], ['msgpack']],
  ['those but Uint8Array, as under Jest', ['Float32Array', 'DataView'], ['msgpack', 'cbor']],
])("values come back when %s are not of Node's realm", async (_, names, encodings) => {
  const preload = `
    import { runInNewContext } from 'node:vm';
    Object.assign(globalThis, runInNewContext('({ ${names} })'));`;
  const output = await runProcess(
    async ({ open, asBinary }, [path, encodings]) => {
      const root = open(path);
      for (const encoding of encodings) {
        const db = root.openDB(encoding, { encoding });
        await db.put(Buffer.from('k'), [Buffer.from('ab'), Float32Array.of(0.5)]);
        await db.put('raw', asBinary(db.getBinary('k')));
        const [buffer, floats] = db.get('raw');
        console.log(
          Buffer.isBuffer(buffer),
          `${buffer}`,
          floats instanceof Float32Array,
          ...floats,
        );
      }
      await root.close();
    },
    [storePath(), encodings],
    ['--import', `data:text/javascript,${encodeURIComponent(preload)}`],
  );
  expect(output.split('\n')).toEqual(encodings.map(() => 'true ab true 0.5'));
});
