import { closeSync, openSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { kernelLocks } from '../../build/locks/kernel-locks.js';
import { realDisk } from '../../build/journal/disk.js';
import { repair, verify } from '../../dist/index.js';
import { copyStore, filesAt } from '../support/crashed-stores.js';
import { openAt, openFresh, storePath, tuning, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../build/index.js');

const SETTINGS = { segmentSize: 50_000, idleDelay: 1e9, disk: realDisk };
const OPTIONS = tuning(SETTINGS);

const spares = ({ path }) =>
  readdirSync(filesAt(path).folder).filter((name) => name.endsWith('.spare'));
const tailOf = ({ path }) => filesAt(path).segments().at(-1);
const isRecycled = (db) => readFileSync(tailOf(db)).includes('\0(stale)');

/** Overwrites a few keys. Resolves to whether the tail is recycled. */
async function write(db, count, until = () => false) {
  for (let i = 0; i < count && !until(db); i++) await db.put(i % 4, `${i} `.padEnd(9000, 'x'));
  return isRecycled(db);
}

/** A large tree waits for several segments, so that the writer has closed some before their checkpoint. */
async function openLarge() {
  const db = openFresh(OPTIONS);
  await db.put('ballast', Buffer.alloc(600_000));
  await db.remove('ballast');
  return db;
}

async function openRecycled() {
  const db = await openLarge();
  expect(await write(db, 100, isRecycled)).toBe(true);
  return db;
}

function openSecond({ path }, options = OPTIONS) {
  const second = other.open(path, options);
  onTestFinished(() => second.close());
  return second;
}

describe.runIf(process.platform === 'linux')('recycled segments', () => {
  test('their old frames neither count nor look like damage after a crash', async () => {
    const warnings = captureWarnings();
    const db = await openRecycled();
    await db.batch(() => [0, 1, 2, 3].map((key) => db.remove(key)));
    await db.put('last', 1);
    expect(isRecycled(db)).toBe(true);
    expect(await verify(copyStore(db.path).path)).toMatchObject({ ok: true, problems: [] });
    expect((await repair(copyStore(db.path).path, storePath())).problems).toEqual([]);
    expect(openAt(copyStore(db.path).path).getKeys().asArray).toEqual(['last']);
    expect(warnings).toEqual([]);
  });

  test('a flushed commit that is lost from one is damage', async () => {
    const db = await openRecycled();
    const end = readFileSync(tailOf(db)).indexOf('\0(stale)');
    for (const key of ['lost', 'later']) await db.put(key, 1);
    const copy = copyStore(db.path);
    const bytes = readFileSync(tailOf(copy));
    bytes.write('\0(stale)', end);
    writeFileSync(tailOf(copy), bytes);
    expect(() => openAt(copy.path).get(0)).toThrow(withCode('SLUICE_DAMAGED'));
  });

  test('another writer goes on in one without cutting it', async () => {
    const db = await openRecycled();
    await openSecond(db).put('second', 2);
    expect(isRecycled(db)).toBe(true);
    await db.put('first', 1);
    const reopened = openAt(copyStore(db.path).path);
    expect([reopened.get('first'), reopened.get('second')]).toEqual([1, 2]);
  });

  test('a sealed one keeps none of its old bytes', async () => {
    const db = await openRecycled();
    const sealed = openSync(tailOf(db), 'r');
    onTestFinished(() => closeSync(sealed));
    await db.close();
    expect(readFileSync(sealed).length).toBeLessThan(10_000);
  });

  test('a closed store has no spare, and nothing in its segment', async () => {
    const db = await openRecycled();
    await write(db, 100, () => spares(db).length > 0);
    expect(spares(db)).not.toEqual([]);
    await db.close();
    expect(spares(db)).toEqual([]);
    expect(readFileSync(tailOf(db))).toHaveLength(32);
  });

  test('the segment in which another opener sleeps is not overwritten', async () => {
    const db = await openLarge();
    await db.put('first', 1);
    const sleeper = openSecond(db);
    expect(sleeper.get('first')).toBe(1);
    await write(db, 40);
    await db.put('first', 2);
    await sleeper.put('second', sleeper.get('first'));
    expect(db.get('second')).toBe(2);
  });

  test('an opener takes a segment that is recycled while it opens it for one that is gone', async () => {
    const db = await openLarge();
    let overtakes = false;
    const open = (path, writable) => {
      const file = realDisk.open(path, writable);
      if (!overtakes || !path.endsWith('.segment')) return file;
      overtakes = false;
      for (let i = 0; i < 40; i++) db.putSync(0, 'x'.repeat(9000));
      db.putSync('late', true);
      return file;
    };
    const second = openSecond(db, tuning({ ...SETTINGS, disk: { ...realDisk, open } }));
    const first = tailOf(db);
    await write(db, 100, () => tailOf(db) !== first);
    overtakes = true;
    expect(second.get('late')).toBe(true);
  });

  test('there are none beside an opener of release 0.1.0, which locks no segment', async () => {
    const db = await openLarge();
    const fd = openSync(join(filesAt(db.path).folder, 'open.lock'), 'r');
    onTestFinished(() => closeSync(fd));
    expect(kernelLocks.tryLock(fd, 'shared')).toBe(true);
    expect(await write(db, 40, isRecycled)).toBe(false);
  });

  test('a spare from before the store was opened is not used', async () => {
    const db = await openRecycled();
    await write(db, 100, () => spares(db).length > 0);
    const reopened = openAt(copyStore(db.path).path, OPTIONS);
    const [spare] = spares(reopened);
    await write(reopened, 20);
    expect(spares(reopened)).toContain(spare);
  });
});
