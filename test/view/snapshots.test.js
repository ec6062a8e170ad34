import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { crashedStore, filesAt } from '../support/crashed-stores.js';
import { openAt, openFresh, tuning } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';
import { contents } from '../support/writes.js';

/** Large enough for the buffer of a segment to be kept for the next. */
const SEGMENT_SIZE = 300_000;

/** With a disk of its own, a store runs its checkpoints on this thread, inside the commits. */
const openWithSegments = (segmentSize) =>
  openFresh({ noSync: true, ...tuning({ segmentSize, disk: realDisk, idleDelay: 600_000 }) });

describe('a snapshot keeps its values while later segments reuse the memory of checkpointed ones', () => {
  const KEYS = Array.from({ length: 100 }, (_, i) => i);

  /** Fills a segment, which the next commit then seals. */
  function writeRound(db, round) {
    db.transactionSync(() => KEYS.forEach((key) => db.put(key, String(round).padEnd(3100))));
  }

  test.for([
    [
      'a read transaction',
      (db) => {
        const transaction = db.useReadTransaction();
        return () => KEYS.map((key) => db.get(key, { transaction }));
      },
    ],
    [
      'a range that has begun',
      (db) => {
        const entries = db.getRange()[Symbol.iterator]();
        const first = entries.next();
        return () => KEYS.map((key) => (key === 0 ? first : entries.next()).value?.value);
      },
    ],
  ])('%s', ([, hold]) => {
    const db = openWithSegments(SEGMENT_SIZE);
    writeRound(db, 0);
    const [segment] = filesAt(db.path).segments();
    const readHeld = hold(db);
    // This indexes the segment. Indexing a buffer that was reused might never end, and so not fail.
    expect(Number(db.get(0))).toBe(0);
    for (let round = 1; round <= 6; round++) writeRound(db, round);
    expect(existsSync(segment)).toBe(false);
    expect(Number(db.get(0))).toBe(6);
    expect(readHeld().map(Number)).toEqual(KEYS.map(() => 0));
  });
});

test('a snapshot does not see a clear that is the very next write', async () => {
  const db = openFresh();
  await db.put('k', 'kept');
  const transaction = db.useReadTransaction();
  db.clearSync();
  expect(db.get('k', { transaction })).toBe('kept');
  expect(contents(db, { transaction })).toEqual({ k: 'kept' });
  expect(contents(db)).toEqual({});
});

describe('a snapshot over a sealed segment and a shorter one after it', () => {
  async function openWithTwoSegments() {
    // `crashedStore` makes checkpoints fail, and they warn of it.
    captureWarnings();
    const write = async (db) => {
      await db.batch(() => (db.put('filler', 'x'.repeat(1000)), db.put('sealed', 1)));
      await db.put('tail', 2);
    };
    const store = await crashedStore(write, { segmentSize: 1000 });
    expect(store.segments()).toHaveLength(2);
    return openAt(store.path, tuning({ idleDelay: 600_000 }));
  }

  test('sees the sealed one to its end', async () => {
    const db = await openWithTwoSegments();
    const transaction = db.useReadTransaction();
    expect(db.get('sealed', { transaction })).toBe(1);
    expect([...db.getKeys({ transaction })]).toEqual(['filler', 'sealed', 'tail']);
  });

  test.for([
    ['replaced', (db) => db.put('sealed', 3)],
    ['removed', (db) => db.remove('sealed')],
  ])('counts an entry of the sealed one that is %s later', async ([, write]) => {
    const db = await openWithTwoSegments();
    const transaction = db.useReadTransaction();
    await write(db);
    expect(db.getCount({ transaction })).toBe(3);
  });
});
