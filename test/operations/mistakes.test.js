import { describe, expect, test } from 'vitest';
import { openAt, openFresh, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

async function openWithLetters(options) {
  const db = openFresh({ noSync: true }).openDB('letters', options);
  await Promise.all([...'abcd'].map((key) => db.put(key, 1)));
  return db;
}

const REFUSED = withCode(expect.stringMatching(/^SLUICE_INVALID_(OPTION|ARGUMENT)$/));

describe('a destructive call', () => {
  test('refuses a range that it does not understand', async () => {
    const db = await openWithLetters();
    const ranges = [
      ...[{ gte: 'c' }, { start: 'c', lmit: 1 }, { key: 'a' }, Object.create({ lt: 'b' })],
      ...[{ prefix: undefined }, { end: undefined }, { limit: null }, { reverse: 'false' }],
      ...[
        { start: undefined, end: undefined },
        { reverse: true, start: undefined },
      ],
      ...[null, 'a', 1, ['a', 'b'], Buffer.from('a'), new Set('a'), new Date(), () => true],
    ];
    for (const range of ranges) expect(() => db.removeRange(range)).toThrow(REFUSED);
    expect(() => db.removeRange({ Prefix: 'a' })).toThrow(/Did you mean prefix/);
    expect(await db.removeRange({ start: 'd', end: undefined })).toBe(1);
    expect(await db.removeRange({ limit: 1 })).toBe(1);
    expect(await db.removeRange({ start: undefined, limit: 1 })).toBe(1);
    expect(await db.removeRange({})).toBe(1);
  });

  test.for(['clear', 'clearAsync', 'clearSync', 'drop', 'dropSync', 'deleteDB'])(
    'to %s refuses a range or a name',
    async (call) => {
      const db = await openWithLetters();
      for (const argument of [{ gte: 'c' }, 'other', 0, ['a']]) {
        expect(() => db[call](argument)).toThrow(REFUSED);
      }
      await db.committed;
      expect(db.getCount()).toBe(4);
    },
  );

  test('refuses a condition that it would not check', async () => {
    const db = await openWithLetters();
    expect(() => db.remove('a', { ifVersion: 2 })).toThrow(REFUSED);
    expect(db.get('a')).toBe(1);
  });
});

describe('an unknown option', () => {
  test('that is near a real one is named in one warning', async () => {
    const warnings = captureWarnings();
    for (let i = 0; i < 2; i++) {
      const db = openFresh({ encryptionkey: 'secret', compresion: true, expiry: true });
      db.openDB('named', { cache: { cachesize: 1 }, compression: { treshold: 1 }, dup_sort: 1 });
      await db.put('k', 1, { TTL: 5 });
      await db.update('k', () => 2, { keepExpirey: true });
      expect([...db.getKeys({ revrese: true, gte: 'z' })]).toEqual(['k']);
    }
    expect(new Set(warnings.map(({ code }) => code))).toEqual(new Set(['SLUICE_UNKNOWN_OPTION']));
    const named = warnings.map(({ message }) => /option (\w+),.* (\w+)\?$/.exec(message).slice(1));
    expect(named).toEqual([
      ['encryptionkey', 'encryptionKey'],
      ['compresion', 'compression'],
      ['dup_sort', 'dupSort'],
      ['cachesize', 'cacheSize'],
      ['treshold', 'threshold'],
      ['TTL', 'ttl'],
      ['keepExpirey', 'keepExpiry'],
      ['revrese', 'reverse'],
      ['gte', 'start'],
    ]);
  });

  test('that is near none, or that lmdb-js has, passes in silence', async () => {
    const warnings = captureWarnings();
    const db = openFresh({ logger: {}, maxDbs: 3, overlappingSync: false, useFloat32: 0 });
    await db.put('k', 1, { tenant: 'a' });
    expect([db.getCount({ cursorName: 'a' }), warnings]).toEqual([1, []]);
  });
});

test('a key that only large pages allow is warned of once, unless they were asked for', async () => {
  const warnings = captureWarnings();
  const asked = openFresh({ pageSize: 16_384 });
  await asked.put('k'.repeat(3000), 1);
  expect(warnings).toEqual([]);
  const unasked = openAt(asked.path);
  await Promise.all(['a', 'b'].map((letter) => unasked.put(letter.repeat(3000), 1)));
  expect(warnings).toEqual([withCode('SLUICE_NOT_PORTABLE', /pageSize/)]);
});
