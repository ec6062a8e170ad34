/* The engine's thread cannot use the simulated disk, so its commits are traced, with all around them. */
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { readMeta } from '../../../build/tree/pages/data-file.js';
import { PageFile } from '../../../build/tree/pages/page-file.js';
import { Survey } from '../../../build/tree/pages/survey.js';
import { open } from '../../../dist/index.js';
import { FAST_SCRATCH } from '../../support/crashed-stores.js';
import { storePath } from '../../support/stores.js';
import { tally } from '../../support/tally.js';
import { captureWarnings } from '../../support/warnings.js';
import { SCALE, SEED, seeded } from './random.js';
import { cutPower, filesOf } from './simulated-disk.js';
import { canTrace, NO_STRACE, traceCalls } from './strace.js';
import { imageOf, replay } from './traced-disk.js';

/** Each commit puts its tag under `[prefix, 0]` and up, and says so once it is acknowledged. */
async function workload(open, path) {
  const { writeSync } = process.getBuiltinModule('node:fs');
  const db = open(path, { [Symbol.for('sluicedb.tuning')]: { bulkSize: 10_000, idleDelay: 1e9 } });
  const commit = async (prefix, count, tag, method = 'batch') => {
    await db[method](() => {
      // Values of half a page and more go straight to a tree of any size.
      for (let i = 0; i < count; i++) db.put([prefix, i], tag.padEnd(2100));
    });
    writeSync(1, JSON.stringify({ prefix, count, tag }));
  };

  await commit('first', 10, 'bulk: into an empty file');
  await commit('second', 10, 'bulk: with a seed for the free list');
  await commit('note', 1, 'journalled', 'transactionSync');
  for (let i = 0; i < 4; i++) await commit(`series ${i}`, 10, `bulk: in a series ${i}`);
  await commit('note', 1, 'journalled, and in the way of the next', 'transactionSync');
  await commit('note', 30, 'bulk: over the journal');
  await commit('first', 10, 'bulk: a transaction', 'transaction');
  await commit('first', 10, 'bulk: over its own keys');
  await commit('first', 1, 'journalled over a bulk commit', 'transactionSync');
  await db.close();
}

/** What the store holds after none of the commits, after the first, and so on. */
function modelsOf(commits) {
  const models = [new Map()];
  for (const { prefix, count, tag } of commits) {
    const puts = Array.from({ length: count }, (_, i) => [`${prefix},${i}`, tag]);
    models.push(new Map([...models.at(-1), ...puts]));
  }
  return models;
}

const contentOf = (db) => new Map(db.getRange().map((e) => [String(e.key), e.value.trim()]));

function damageIn(dataFile) {
  const head = readMeta(dataFile);
  const file = new PageFile(dataFile, head.pageSize);
  const problems = [];
  new Survey(file, head, { table() {}, problem: ({ message }) => problems.push(message) }).run();
  file.close();
  return problems;
}

async function recover(image, allowed, story) {
  const directory = mkdtempSync(join(FAST_SCRATCH, 'sluicedb-test-'));
  try {
    for (const [name, bytes] of filesOf(image)) {
      mkdirSync(dirname(join(directory, name)), { recursive: true });
      writeFileSync(join(directory, name), bytes);
    }
    const db = open(directory);
    const found = contentOf(db);
    await db.put('later', 'written on');
    // A second crash, with a frame after whatever the first has left.
    cpSync(directory, `${directory}-again`, { recursive: true });
    const again = open(`${directory}-again`, { readOnly: true });
    expect(again.getCount()).toBe(found.size + 1);
    await again.close();
    await db.close();
    if (!allowed.some((model) => isDeepStrictEqual(model, found)))
      expect(found).toEqual(allowed[0]);
    expect(damageIn(join(directory, 'data.mdb'))).toEqual([]);
    const reader = open(directory, { readOnly: true });
    expect(isDeepStrictEqual(contentOf(reader), found.set('later', 'written on'))).toBe(true);
    await reader.close();
  } catch (error) {
    throw new Error(`${story}: ${error.message}`, { cause: error });
  } finally {
    for (const each of [directory, `${directory}-again`])
      rmSync(each, { recursive: true, force: true });
  }
}

test(
  'a power cut at any system call of bulk commits keeps each acknowledged commit, whole',
  { tags: 'slow', timeout: 120_000 * SCALE },
  async ({ skip }) => {
    skip(!canTrace, NO_STRACE);
    captureWarnings();
    const path = storePath();
    await open(path, { pageSize: 4096 }).close();
    const start = imageOf(path);
    const calls = traceCalls(workload, path);
    const journalled = calls.filter((call) => call.bytes && call.path.endsWith('.segment'));
    expect(journalled.flatMap(({ bytes }) => /bulk: .{24}/.exec(bytes) ?? [])).toEqual([]);

    const models = modelsOf(calls.flatMap(({ said }) => (said ? JSON.parse(said) : [])));
    const random = seeded(SEED);
    let acknowledged = 0;
    for (const { image, call } of replay(calls, path, start)) {
      if (call.said) acknowledged++;
      // Pages are many and alike, and losing all that is not flushed matters only after a flush.
      const isPage = call.kind === 'write' && call.path.endsWith('data.mdb');
      const survivals = Array.from({ length: SCALE }, () => random.pick([0.3, 0.7, 1]));
      if (call.said || call.kind === 'sync') survivals.push(0);
      for (const survival of survivals.filter(() => !isPage || random.chance(0.3))) {
        const story = `after ${acknowledged} commits, at ${call.text}, power cut (${survival})`;
        const allowed = models.slice(acknowledged, acknowledged + 2);
        await recover(cutPower(image, survival, random), allowed, story);
        tally('crash states');
      }
    }
    expect(acknowledged).toBe(12);
  },
);
