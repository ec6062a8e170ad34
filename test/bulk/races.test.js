import { expect, onTestFinished, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { journalHolds } from '../support/crashed-stores.js';
import { openFresh, tuning } from '../support/stores.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../build/index.js');

const SETTINGS = { bulkSize: 1000, idleDelay: 1e9 };
const ballast = 'x'.repeat(20_000);

function twoOpeners(disk) {
  const db = openFresh(tuning({ ...SETTINGS, disk: { ...realDisk, ...disk } }));
  const second = other.open(db.path, tuning({ ...SETTINGS, disk: realDisk }));
  onTestFinished(() => second.close());
  return { db, second };
}

test('a segment that is checkpointed and not yet deleted hides no bulk commit', async () => {
  // The writer believes that it has deleted its segments, and the second opener still finds them.
  const spared = new Set();
  const { db, second } = twoOpeners({
    remove: (path) => (path.endsWith('.segment') ? spared.add(path) : realDisk.remove(path)),
    exists: (path) => !spared.has(path) && realDisk.exists(path),
  });
  await db.put('a', 'old');
  expect(second.get('a')).toBe('old');
  await db.put('a', ballast);
  expect([spared.size, journalHolds(db, 'xxxx')]).toEqual([1, false]);
  expect(second.get('a') === ballast).toBe(true);
});
