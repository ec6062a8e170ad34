import { expect, onTestFinished, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { crashedStore, filesAt } from '../support/crashed-stores.js';
import { nextTurn, openAt, openFresh, tuning } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

/** A disk that counts the open segments, and the reads of them. */
function countingDisk() {
  const counts = { open: 0, reads: 0 };
  const open = (path, writable) => {
    const file = realDisk.open(path, writable);
    if (!file || !path.endsWith('.segment')) return file;
    counts.open++;
    return Object.assign(Object.create(file), {
      read: (...parameters) => (counts.reads++, file.read(...parameters)),
      close: () => (counts.open--, file.close()),
    });
  };
  return { counts, disk: { ...realDisk, open } };
}

test('an opener holds no file of a segment that is sealed and flushed', async () => {
  captureWarnings();
  const write = async (db) => {
    for (let i = 0; i < 4; i++) await db.put(i, 'x'.repeat(1000));
  };
  const { path, segments } = await crashedStore(write, { segmentSize: 1000 });
  expect(segments()).toHaveLength(4);
  const { counts, disk } = countingDisk();
  const db = openAt(path, { readOnly: true, ...tuning({ disk }) });
  await nextTurn();
  expect(db.getCount()).toBe(4);
  expect(counts.open).toBe(2);
  await db.close();
  expect(counts.open).toBe(0);
});

test('a refresh that finds nothing new is one read', async () => {
  const { counts, disk } = countingDisk();
  const db = openFresh(tuning({ disk, idleDelay: 1e9 }));
  await db.put('a', 1);
  await nextTurn();
  counts.reads = 0;
  expect(db.get('a')).toBe(1);
  expect(counts.reads).toBe(1);
});

test('on Windows writes go on while checkpointed segments keep their names', async () => {
  const { platform } = process;
  let lookups = 0;
  const exists = (path) => {
    if (++lookups > 10_000) throw new Error('the writer is spinning');
    return realDisk.exists(path);
  };
  const remove = (path) => (path.endsWith('.segment') ? undefined : realDisk.remove(path));
  const db = openFresh(tuning({ disk: { ...realDisk, exists, remove }, segmentSize: 1000 }));
  Object.defineProperty(process, 'platform', { value: 'win32' });
  onTestFinished(() => void Object.defineProperty(process, 'platform', { value: platform }));
  for (let i = 0; i < 8; i++) db.putSync(i, 'x'.repeat(1000));
  expect(filesAt(db.path).segments()).toHaveLength(8);
  expect(db.getStats().journalBytes).toBeLessThan(5000);
  expect(db.getCount()).toBe(8);
});
