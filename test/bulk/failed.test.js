import { expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { failingAfterFlush } from '../support/failing-disk.js';
import { openFresh, tuning, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../build/index.js');

const SETTINGS = { bulkSize: 1000, idleDelay: 1e9 };
const ballast = 'x'.repeat(20_000);

test('a bulk commit whose last frame fails is journalled before any later commit', async () => {
  const warnings = captureWarnings();
  const { disk, failOnce } = failingAfterFlush();
  const db = openFresh(tuning({ ...SETTINGS, disk }));
  const second = other.open(db.path, tuning({ ...SETTINGS, disk: realDisk }));
  await db.put('first', ballast);
  failOnce(() => second.transactionSync(() => second.put('n', second.get('n') + 1)));
  db.put('n', 10);
  const outcome = await db.put('second', ballast).catch(({ code }) => code);
  expect([db.get('n'), outcome]).toEqual([11, true]);
  expect(warnings).toEqual([withCode('SLUICE_CHECKPOINT_FAILED', /no space/)]);
  await second.close();
});

test('a state whose rename was not flushed is flushed before a commit relies on it', async () => {
  const warnings = captureWarnings();
  let failing = false;
  let unflushed = false;
  const disk = {
    ...realDisk,
    rename(from, to) {
      realDisk.rename(from, to);
      unflushed = true;
    },
    flushDirectorySync(path) {
      if (failing && unflushed) throw Object.assign(new Error('I/O error'), { code: 'EIO' });
      realDisk.flushDirectorySync(path);
      unflushed = false;
    },
  };
  const db = openFresh(tuning({ ...SETTINGS, disk }));
  await db.put('small', 1);
  failing = true;
  await db.put('first', ballast);
  failing = false;
  expect([unflushed, warnings.length]).toEqual([true, 1]);
  await db.put('second', ballast);
  expect(unflushed).toBe(false);
});
