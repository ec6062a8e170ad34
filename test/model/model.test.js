import assert from 'node:assert/strict';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { open } from '../../dist/index.js';
import { realDisk } from '../../build/journal/disk.js';
import { sized } from '../support/scale.js';
import { scratchDirectory, tuning } from '../support/stores.js';
import { DATABASES, program } from './programs.js';
import { Reference } from './reference.js';
import { checkRange, Runner } from './runner.js';

const SEED = Number(process.env.SEED ?? 20261220);
const SCALE = Number(process.env.SCALE ?? 1);

beforeEach(() => vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => vi.useRealTimers());

function openAll(path, options) {
  const root = open(path, { ...DATABASES[0], ...options });
  return [root, ...DATABASES.slice(1).map((each) => root.openDB(each))];
}

function checkAll(databases, references, options = {}) {
  databases.forEach((db, i) => checkRange(db, references[i], options));
}

/** A second view of one database, built from nothing but its `watch` events. */
function mirror(db, reference) {
  const copy = reference.copy();
  const done = (async () => {
    for await (const { key, value, version, removed, cleared } of db.watch()) {
      if (cleared) copy.entries = [];
      else if (value === undefined) copy.remove(key, removed);
      else copy.put({ key, value, version });
    }
  })();
  return async () => {
    await done;
    const shown = ({ entries }) => entries.map(({ key, value, version }) => [key, value, version]);
    assert.deepEqual(shown(copy), shown(reference));
  };
}

async function run(turns, path, options) {
  const references = DATABASES.map((each) => new Reference(each));
  const runner = new Runner(openAll(path, options), references);
  /** Checks of snapshots, iterators and watchers, which run when the store is about to close. */
  let beforeClose = [];
  let afterClose;
  const watch = () =>
    (afterClose = [0, 2, 3, 5].map((i) => mirror(runner.databases[i], references[i])));
  const close = async () => {
    for (const check of beforeClose.splice(0)) check();
    await runner.databases[0].close();
    for (const check of afterClose) await check();
  };
  const pauses = {
    nothing() {},
    time: () => vi.setSystemTime(Date.now() + 1000),
    checkpoint: () => new Promise((resolve) => setTimeout(resolve, 12)),
    snapshot() {
      const [databases, copies] = [[...runner.databases], references.map((each) => each.copy())];
      const transaction = databases[0].useReadTransaction();
      beforeClose.push(() => {
        checkAll(databases, copies, { transaction });
        transaction.done();
      });
    },
    iterator() {
      for (const i of [0, 1, 3]) {
        const iterator = runner.databases[i].getRange()[Symbol.iterator]();
        const expected = references[i].range({}).map(({ key, value }) => ({ key, value }));
        assert.deepEqual(iterator.next().value, expected.shift());
        beforeClose.push(() =>
          assert.deepEqual([...{ [Symbol.iterator]: () => iterator }], expected),
        );
      }
    },
    async reopen() {
      await close();
      runner.databases = openAll(path, options);
      watch();
    },
    async copy() {
      await runner.databases[0].backup(`${path}-copy`, references[1].entries.length % 2 === 0);
      const copies = openAll(`${path}-copy`, { encryptionKey: options.encryptionKey });
      checkAll(copies, references);
      await copies[0].close();
      rmSync(`${path}-copy`, { recursive: true });
      if (!options[Symbol.for('sluicedb.tuning')].disk) return;
      // No worker is running, so the files are as a crash would leave them.
      cpSync(path, `${path}-copy`, { recursive: true });
      const crashed = openAll(`${path}-copy`, { ...options, readOnly: true });
      checkAll(crashed, references);
      await crashed[0].close();
      rmSync(`${path}-copy`, { recursive: true });
    },
    async drop() {
      for (const check of beforeClose) check();
      beforeClose = [];
      await runner.databases[1].drop();
      references[1].entries = [];
      runner.databases[1] = runner.databases[0].openDB(DATABASES[1]);
    },
  };
  try {
    watch();
    for (const { operations, pause } of turns) {
      for (const operation of operations) runner.start(operation);
      await runner.finishTurn();
      checkAll(runner.databases, references);
      await pauses[pause]();
    }
    await pauses.reopen();
    checkAll(runner.databases, references);
  } finally {
    await runner.databases[0].close();
  }
}

test.for([
  [
    'checkpoints on the same thread',
    120,
    tuning({ segmentSize: 700, idleDelay: 5, disk: realDisk }),
  ],
  ['checkpoints in the worker', 25, tuning({ segmentSize: 700, idleDelay: 5 })],
  [
    'an encryptionKey',
    10,
    { encryptionKey: 'k'.repeat(32), ...tuning({ segmentSize: 700, idleDelay: 5 }) },
  ],
  ['one large segment', 60, tuning({ idleDelay: 60_000, disk: realDisk })],
])(
  'random programs give the results of a sorted array, with %s',
  { tags: 'scaled', timeout: 120_000 * SCALE },
  async ([, runs, options]) => {
    const directory = scratchDirectory();
    let count = 0;
    const property = fc.asyncProperty(program, async (turns) => {
      const path = join(directory, String(count++));
      await run(turns, path, options);
      rmSync(path, { recursive: true });
    });
    const numRuns = Math.ceil(sized(runs / 15, runs) * SCALE);
    await fc.assert(property, { seed: SEED, numRuns, endOnFailure: !process.env.SHRINK });
    expect(count).toBe(numRuns);
  },
);
