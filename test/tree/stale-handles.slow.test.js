import { describe, expect, test } from 'vitest';
import { entriesOf, KEY, withStore } from '../support/data-files.js';
import { runProcess } from '../support/processes.js';
import { openAt, reopen, storePath, tuning } from '../support/stores.js';

async function checkpointed(db) {
  while (db.getStats().journalBytes > 0) await new Promise((resolve) => setTimeout(resolve, 2));
}

async function drop({ open }, { path, options, names }) {
  const root = open(path, options);
  await Promise.all(names.map((name) => root.openDB(name).drop()));
  await root.close();
}

describe.for([{}, { encryptionKey: KEY }])('with %o', (options) => {
  test.for([{}, { dupSort: true }, { keyEncoding: 'uint32' }])(
    'a database that another process dropped is made again with %o',
    async (own) => {
      const path = storePath();
      const root = openAt(path, { ...options, ...tuning({ idleDelay: 1 }) });
      await root.openDB('jobs').put(1, 'old');
      await checkpointed(root);
      await runProcess(drop, { path, options, names: ['jobs'] });
      // One checkpoint makes the table, and the next one writes to it.
      const jobs = root.openDB('jobs', own);
      await root.put('other', 1);
      await checkpointed(root);
      await Promise.all([jobs.put(256, 'b'), jobs.put(1, 'a')]);
      await checkpointed(root);
      const expected = [
        [1, 'a'],
        [256, 'b'],
      ];
      expect(entriesOf(jobs)).toEqual(expected);
      expect(entriesOf((await reopen(root, options)).openDB('jobs'))).toEqual(expected);
    },
  );

  test('the handles of databases that others dropped do not run out', async () => {
    const path = storePath();
    const root = openAt(path, { ...options, ...tuning({ idleDelay: 50 }) });
    for (const round of ['a', 'b', 'c']) {
      const names = Array.from({ length: 1400 }, (_, i) => `${round}${i}`);
      for (const name of names) root.openDB(name).put(1, name);
      await root.committed;
      await checkpointed(root);
      if (round !== 'c') await runProcess(drop, { path, options, names });
    }
    await root.close();
    expect(await withStore(path, options, (db) => db.openDB('c1399').get(1))).toBe('c1399');
  }, 120_000);
});
