import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { openAt, scratchDirectory, storePath, tuning } from '../support/stores.js';

/** Options for a store that adds the name of each directory that it flushes to `flushed`. */
function recording(flushed) {
  const flushDirectorySync = (path) => {
    flushed.add(basename(path));
    realDisk.flushDirectorySync(path);
  };
  return tuning({ disk: { ...realDisk, flushDirectorySync } });
}

test('open flushes the parent of each directory that it makes', () => {
  const [directory, flushed] = [scratchDirectory(), new Set()];
  openAt(join(directory, 'a', 'b'), recording(flushed));
  expect(flushed).toEqual(new Set([basename(directory), 'a', 'b', 'data.mdb-sluice']));
});

test('a backup flushes the parent of each directory that it makes, and none above', async () => {
  const [directory, flushed] = [scratchDirectory(), new Set()];
  const db = openAt(storePath(), recording(flushed));
  flushed.clear();
  await db.backup(join(directory, 'a', 'b'));
  flushed.delete('data.mdb-sluice');
  expect(flushed).toEqual(new Set([basename(directory), 'a', 'b']));
});
