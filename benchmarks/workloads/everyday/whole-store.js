// Calls whose cost hardly depends on the number of entries, and those that act on all of them.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { randomKey, record } from '../../data/records.js';
import { PEERS } from '../../peers/index.js';
import { DUP_SORT } from './contents.js';
import { holds } from './writes.js';

const REPEATS = 30;
const LAUNCHES = 7;

/** Opens a new store, puts `count` records and closes it, 30 times over. */
const shortLives =
  (count) =>
  async (db, n, { open, path }) => {
    for (let life = 0; life < REPEATS; life++) {
      const store = open(`${path}-${life}`, {});
      for (let id = 0; id < count; id++) store.put(randomKey(id), record(id));
      await store.committed;
      await store.close();
    }
    return REPEATS;
  };

export const WHOLE_STORE = [
  {
    name: 'import',
    title: 'A process that only imports the library',
    run(db, n, { peer }) {
      const module = fileURLToPath(new URL(`../../peers/${PEERS[peer].module}`, import.meta.url));
      for (let i = 0; i < LAUNCHES; i++) execFileSync(process.execPath, [module]);
      return LAUNCHES;
    },
  },
  {
    name: 'reopen',
    title: 'open, one get and close',
    contents: 'records',
    async run(db, n, { open, path }) {
      await db.close();
      for (let id = 0; id < 10 * REPEATS; id++) {
        const store = open(path, {});
        assert.equal(store.get(randomKey(id % n)).id, id % n);
        await store.close();
      }
      return 10 * REPEATS;
    },
  },
  { name: 'new-store', title: 'A new store with one put', run: shortLives(1) },
  { name: 'small-store', title: 'A new store with 2,000 puts', run: shortLives(2000) },
  {
    name: 'open-databases',
    title: 'openDB of 100 new databases, with a put in each',
    options: { maxDbs: 100 },
    async run(db) {
      for (let id = 0; id < 100; id++) db.openDB(`database ${id}`, {}).put('k', id);
      await db.committed;
      return 100;
    },
    check: (db) => assert.equal(db.openDB('database 99', {}).get('k'), 99),
  },
  {
    name: 'clear',
    title: 'clearAsync of the records',
    contents: 'records',
    run: (db, n) => db.clearAsync().then(() => n),
    check: holds(randomKey, () => undefined),
  },
  {
    name: 'drop',
    title: 'drop of a dupSort database',
    contents: 'values',
    run: (db, n) =>
      db
        .openDB('index', { ...DUP_SORT })
        .drop()
        .then(() => n),
    check: (db) => assert.equal(db.getCount(), 0),
  },
  {
    name: 'backup',
    title: 'backup of the records',
    contents: 'records',
    async run(db, n, { path }) {
      mkdirSync(`${path}-copy`);
      await db.backup(`${path}-copy`);
      return n;
    },
  },
];
