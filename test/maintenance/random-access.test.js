import { expect, test } from 'vitest';
import { verify } from '../../dist/index.js';
import { withStore } from '../support/data-files.js';
import { storePath } from '../support/stores.js';

test('verify reads values with randomAccessStructure unasked', { tags: 'slow' }, async () => {
  const path = storePath();
  const options = { randomAccessStructure: true, sharedStructuresKey: Symbol.for('structures') };
  await withStore(path, options, async (root) => {
    for (const db of [root, root.openDB('named', { ...options, compression: true })]) {
      await Promise.all(
        [{ a: 1 }, 40, { b: 'x'.repeat(2000) }].map((value, i) => db.put(i, value)),
      );
    }
  });
  expect(await verify(path)).toEqual({ ok: true, entries: 6, problems: [] });
});
