import { describe, expect, test, vi } from 'vitest';
import { SKIP } from '../../dist/index.js';
import { putAll } from '../support/lmdb.js';
import { runProcess } from '../support/processes.js';
import { nextTurn, openFresh, reopen, storePath, tuning, withCode } from '../support/stores.js';

const entriesOf = (keys) => keys.map((key) => [key, key * 10, key + 100]);

/** The keys 1 to 6, spread over the tree and the journal, with 7 removed in the journal. */
async function filled(options = { useVersions: true }) {
  let db = openFresh(options);
  await putAll(db, entriesOf([1, 2, 5, 7]));
  db = await reopen(db, options);
  await Promise.all([putAll(db, entriesOf([2, 3, 4, 6])), db.remove(7)]);
  return db;
}

async function collect(iterable) {
  const found = [];
  for await (const entry of iterable) found.push(entry);
  return found;
}

test('each range option selects its entries, keys and count', async () => {
  const db = await filled();
  for (const [range, keys, count = keys.length] of [
    [undefined, [1, 2, 3, 4, 5, 6]],
    [{ start: 2, end: 5 }, [2, 3, 4]],
    [{ start: 1.5, end: 2.5, exclusiveStart: true, inclusiveEnd: true }, [2]],
    [{ start: 2, end: 5, exclusiveStart: true, inclusiveEnd: true }, [3, 4, 5]],
    [{ start: 5, end: 2, reverse: true }, [5, 4, 3]],
    [{ start: 5, end: 2, reverse: true, exclusiveStart: true, inclusiveEnd: true }, [4, 3, 2]],
    [{ start: 5, end: 2 }, []],
    [{ start: 2, end: 2 }, []],
    [{ start: 5, end: Buffer.of(255) }, [5, 6]],
    [{ offset: 4 }, [5, 6]],
    [{ offset: 9 }, []],
    [{ offset: 1, limit: 2, reverse: true }, [5, 4], 5],
    [{ limit: 0 }, [], 6],
    [{ start: 5, limit: Infinity, snapshot: false }, [5, 6]],
  ]) {
    Object.freeze(range);
    expect([...db.getRange(range)]).toEqual(keys.map((key) => ({ key, value: key * 10 })));
    expect([...db.getKeys(range)]).toEqual(keys);
    expect([db.getCount(range), db.getKeysCount(range)]).toEqual([count, count]);
  }
  expect(db.getRange({ versions: true }).at(0)).toEqual({ key: 1, value: 10, version: 101 });
  expect(db.getKeys({ versions: true }).at(2)).toEqual({ key: 3, version: 103 });
});

test('a bad range is refused at the call', async () => {
  const db = await filled();
  for (const range of [{ limit: -1 }, { limit: '2' }, { offset: NaN }]) {
    expect(() => db.getRange(range)).toThrow(withCode('SLUICE_INVALID_OPTION'));
  }
  expect(() => db.getRange({ start: {} })).toThrow(withCode('SLUICE_INVALID_KEY'));
  expect(() => db.getRange('a')).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
});

test('the shared structures are in no range or count, and cannot be written', async () => {
  for (const sharedStructuresKey of [Symbol.for('structures'), 'structures']) {
    const db = openFresh({ sharedStructuresKey });
    await db.put('a', { b: 1 });
    expect([db.getCount({ start: null }), ...db.getKeys({ start: null })]).toEqual([1, 'a']);
    expect(() => db.remove(sharedStructuresKey)).toThrow(withCode('SLUICE_RESERVED_KEY'));
  }
});

describe('the iterable', () => {
  const failOn = (bad) => (key) => {
    if (key === bad) throw new Error(`bad ${key}`);
    return key;
  };

  test('maps, filters, flattens, slices and joins, lazily and as often as asked', async () => {
    const db = await filled();
    const double = vi.fn((key) => (key === 2 ? SKIP : key * 2));
    const chain = db
      .getKeys()
      .map(double)
      .filter((n) => n !== 6)
      .flatMap((n) => [n, -n])
      .slice(1, 4)
      .concat(db.getKeys({ start: 6 }));
    expect(double).not.toHaveBeenCalled();
    expect([...chain]).toEqual([-2, 8, -8, 6]);
    expect(double).not.toHaveBeenCalledWith(6, expect.anything());
    expect([chain.asArray, await chain.asArray]).toEqual([[...chain], [...chain]]);
    expect(JSON.stringify(db.getKeys({ limit: 2 }))).toBe('[1,2]');
  });

  test('takes async callbacks under for await', async () => {
    const chain = (await filled())
      .getKeys()
      .map(async (key) => (key === 1 ? SKIP : key))
      .filter(async (key) => key % 2 === 1)
      .flatMap(async (key) => [key, key]);
    expect(await collect(chain)).toEqual([3, 3, 5, 5]);
  });

  test('goes on after an error that mapError replaces', async () => {
    const keys = (await filled()).getKeys({ limit: 3 });
    const message = (error) => error.message;
    expect([...keys.map(failOn(2)).mapError(message)]).toEqual([1, 'bad 2', 3]);
    const flat = keys.flatMap((key) => [failOn(2)(key)]);
    expect([...flat.mapError(message)]).toEqual([1, 'bad 2', 3]);
    const later = keys.map(async (key) => failOn(2)(key));
    expect(await collect(later.mapError(message))).toEqual([1, 'bad 2', 3]);
  });

  test.each([
    ['its end', (keys) => expect([...keys]).toHaveLength(6)],
    ['a break', ([first]) => expect(first).toBe(1)],
    ['a break after flatMap', (keys) => expect(keys.flatMap((k) => [k, k]).at(2)).toBe(2)],
    ['an error in map', (keys) => expect(() => [...keys.map(failOn(2))]).toThrow('bad 2')],
    ['an error in forEach', (keys) => expect(() => keys.forEach(failOn(2))).toThrow('bad 2')],
    [
      'an error in flatMap',
      (keys) => expect(() => [...keys.flatMap((k) => [failOn(2)(k)])]).toThrow('bad 2'),
    ],
    ['an error in asArray', (keys) => expect(keys.map(failOn(2)).asArray).rejects.toThrow('bad 2')],
  ])('is closed once by %s', async (_, use) => {
    const keys = (await filled()).getKeys();
    keys.onDone = vi.fn();
    await use(keys);
    expect(keys.onDone).toHaveBeenCalledTimes(1);
  });
});

describe('while writes go on', () => {
  async function iterateAndWrite(range) {
    const db = await filled(tuning({ segmentSize: 4096 }));
    const seen = [];
    for (const key of db.getKeys(range)) {
      seen.push(key);
      await Promise.all([db.remove(key), db.remove(4), db.put(4.5, 'x'.repeat(5000))]);
    }
    return seen;
  }

  test('a range keeps its snapshot', async () => {
    expect(await iterateAndWrite()).toEqual([1, 2, 3, 4, 5, 6]);
  });

  test('a range with snapshot: false follows them', async () => {
    expect(await iterateAndWrite({ snapshot: false })).toEqual([1, 2, 3, 4.5, 5, 6]);
  });

  test('a range in a transaction sees those of the transaction', async () => {
    const db = await filled();
    const removeInPairs = (key) => db.removeSync(key) && db.removeSync(key + 1) && key;
    expect(await db.transaction(() => [...db.getKeys().map(removeInPairs)])).toEqual([1, 3, 5]);
    expect(db.getCount()).toBe(0);
  });

  test('a read transaction holds every kind of read, in every database, until it is done', async () => {
    const db = await filled({ cache: true, useVersions: true });
    const other = db.openDB('other');
    const transaction = db.useReadTransaction();
    const at = { transaction };
    await Promise.all([db.put(1, 'new', 1), db.remove(2), other.put('a', 1)]);
    expect([db.get(1, at), db.getEntry(1, at).version, db.get(1)]).toEqual([10, 101, 'new']);
    expect([db.doesExist(2, undefined, at), await db.getAsync(2, at)]).toEqual([true, 20]);
    expect([db.getCount(at), db.getKeys(at).at(1), other.getCount(at)]).toEqual([6, 2, 0]);
    expect(() => openFresh().get(1, at)).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
    transaction.done();
    transaction.done();
    expect(() => db.get(1, at)).toThrow(withCode('SLUICE_SNAPSHOT_ENDED'));
  });
});

describe('abandoned iterators and snapshots', () => {
  test('do not exhaust the readers: the oldest end, and say so', { tags: 'slow' }, async () => {
    const db = await filled({ maxReaders: 8, noSync: true, ...tuning({ segmentSize: 4096 }) });
    const held = [];
    for (let i = 0; i < 60; i++) {
      const iterator = db.getKeys()[Symbol.iterator]();
      iterator.next();
      held.push({ iterator, transaction: db.useReadTransaction() });
      await db.put(1, `${i}`.repeat(5000));
      await nextTurn();
    }
    expect(db.getCount()).toBe(6);
    expect(held.at(-1).iterator.next().value).toBe(2);
    expect(() => db.get(1, held[0])).toThrow(withCode('SLUICE_SNAPSHOT_ENDED'));
    expect(() => held[0].iterator.next()).toThrow(withCode('SLUICE_SNAPSHOT_ENDED'));
  });

  test('give their readers back when they are collected', { tags: 'slow' }, async () => {
    const main = async ({ open }, path) => {
      const db = open(path, {
        noSync: true,
        [Symbol.for('sluicedb.tuning')]: { segmentSize: 4096 },
      });
      const readers = () => db.readerList().match(/ \d+$/gm)?.length ?? 0;
      const abandon = () =>
        [db.getKeys()[Symbol.iterator]().next(), db.useReadTransaction()].length;
      for (let i = 0; readers() < 6; i++) {
        await db.put(i, 'x'.repeat(5000));
        abandon();
      }
      while (readers() > 2) {
        globalThis.gc();
        await new Promise((resolve) => setTimeout(resolve, 5));
      }
      console.log('freed');
    };
    expect(await runProcess(main, storePath(), ['--expose-gc'])).toBe('freed');
  });

  test('do not keep the store from closing, and are refused afterwards', async () => {
    const db = await filled();
    const iterator = db.getRange()[Symbol.iterator]();
    const transaction = db.useReadTransaction();
    await db.close();
    expect(() => iterator.next()).toThrow(withCode('SLUICE_CLOSED'));
    expect(() => transaction.done()).not.toThrow();
  });
});

describe('dupSort', () => {
  const options = { dupSort: true, encoding: 'ordered-binary' };
  const pairs = (...texts) => texts.map(([key, value]) => [key, Number(value)]);

  async function index() {
    let db = openFresh(options);
    await putAll(db, pairs('a3', 'a1', 'b1', 'c1'));
    db = await reopen(db, options);
    await Promise.all([putAll(db, pairs('a2', 'a3', 'a4')), db.remove('b', 1)]);
    return db;
  }

  test('keeps each value of a key once, in order', async () => {
    const db = await index();
    expect([db.get('a'), db.get('b'), ...db.getValues('a')]).toEqual([1, undefined, 1, 2, 3, 4]);
    expect([...db.getKeys()]).toEqual(['a', 'c']);
    expect([db.getCount(), db.getKeysCount(), db.getValuesCount('a')]).toEqual([5, 2, 4]);
    expect([db.getCount({ offset: 1 }), db.getValuesCount('b')]).toEqual([4, 0]);
    expect([2, 5, undefined].map((value) => db.doesExist('a', value))).toEqual([true, false, true]);
  });

  test('applies range options to the values of a key', async () => {
    const db = await index();
    const values = (range) => [...db.getValues('a', range)];
    expect(values({ start: 2, end: 4 })).toEqual([2, 3]);
    expect(values({ start: 2, end: 4, exclusiveStart: true, inclusiveEnd: true })).toEqual([3, 4]);
    expect(values({ start: 3.5, reverse: true, offset: 1, limit: 1 })).toEqual([2]);
    expect(db.getValuesCount('a', { start: 2 })).toBe(3);
    expect(() => openFresh({ dupSort: true }).getValues('a', { start: 1 })).toThrow(
      withCode('SLUICE_INVALID_OPTION', /order/),
    );
  });

  test('removes one value or all, also while iterating', async () => {
    const db = await index();
    expect([db.removeSync('a', 9), db.removeSync('a', 3)]).toEqual([false, true]);
    const removeNext = (value) => db.removeSync('a', value + 1) && value;
    expect(db.transactionSync(() => [...db.getValues('a').map(removeNext)])).toEqual([1, false]);
    await db.remove('a');
    expect([...db.getRange()]).toEqual([{ key: 'c', value: 1 }]);
  });

  test('can be read before its first write has given it that layout', () => {
    const root = openFresh();
    root.openDB('plain');
    for (const db of [openFresh(options), root.openDB('plain', options)]) {
      expect([...db.getValues('a')]).toEqual([]);
      expect([db.getValuesCount('a'), db.get('a')]).toEqual([0, undefined]);
      expect([db.doesExist('a', 1), db.removeSync('a')]).toEqual([false, false]);
    }
  });

  test('refuses a value that the tree could not hold', () => {
    const db = openFresh({ dupSort: true, encoding: 'string' });
    expect(() => db.put('a', 'x'.repeat(1979))).toThrow(withCode('SLUICE_VALUE_TOO_LARGE', /1978/));
    expect(() => db.put('a', '')).toThrow(withCode('SLUICE_INVALID_VALUE'));
  });
});
