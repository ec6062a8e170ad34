import { expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { verify } from '../../dist/index.js';
import { openFresh, tuning } from '../support/stores.js';

const SETTINGS = { bulkSize: 1000, idleDelay: 1e9 };
const ballast = 'x'.repeat(20_000);

test('large commits do not end the snapshots that are taken between them', async () => {
  const db = openFresh({ maxReaders: 16, ...tuning({ bulkSize: 1000, disk: realDisk }) });
  const snapshots = [];
  for (let key = 0; key < 12; key++) {
    await db.put(key, 'x'.repeat(20_000));
    snapshots.push(db.useReadTransaction());
  }
  const counts = snapshots.map((transaction) => db.getCount({ transaction }));
  expect(counts).toEqual(snapshots.map((_, i) => i + 1));
});

test('a large commit may remove a root key that has become the name of a database', async () => {
  const db = openFresh({ ...tuning({ ...SETTINGS, disk: realDisk }), keyEncoding: 'binary' });
  db.remove(Buffer.from('named\0'));
  const written = db.put(Buffer.from('large'), ballast);
  db.openDB('named');
  await written;
  await db.close();
  expect((await verify(db.path)).ok).toBe(true);
});
