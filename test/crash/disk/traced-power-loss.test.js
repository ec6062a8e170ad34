/* Drafts and runs are made by the worker, which cannot use the simulated disk, so they are traced. */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { readMeta } from '../../../build/tree/pages/data-file.js';
import { PageFile } from '../../../build/tree/pages/page-file.js';
import { Survey } from '../../../build/tree/pages/survey.js';
import { open } from '../../../dist/index.js';
import { FAST_SCRATCH } from '../../support/crashed-stores.js';
import { DRAFT_SETTINGS, putUntilDrafted } from '../../support/drafts.js';
import { storePath } from '../../support/stores.js';
import { tally } from '../../support/tally.js';
import { captureWarnings } from '../../support/warnings.js';
import { SCALE, SEED, seeded } from './random.js';
import { cutPower, filesOf } from './simulated-disk.js';
import { canTrace, NO_STRACE, traceCalls } from './strace.js';
import { imageOf, replay } from './traced-disk.js';

const LOCKS = new URL('../../../build/base/kernel-locks.js', import.meta.url).href;

/** Each commit puts its tag under `[prefix, 0]` and up, and says so once it is acknowledged. */
async function workload(open, { path, settings, locks, fill }) {
  const { writeSync } = process.getBuiltinModule('node:fs');
  const { kernelLocks } = await globalThis.importModule(locks);
  const db = open(path, { [Symbol.for('sluicedb.tuning')]: settings });
  const say = (prefix, count, tag) => writeSync(1, JSON.stringify({ prefix, count, tag }));
  // Values of half a page and more go straight to a tree of any size.
  const valueOf = (tag) => tag.padEnd(2100);
  const draft = (tag) => new Function(`return ${fill}`)()(db, kernelLocks, valueOf(tag));
  const plain = async (prefix, count, tag) => {
    for (let i = 0; i < count; i++) db.put([prefix, i], valueOf(tag));
    await db.committed;
    say(prefix, count, tag);
  };
  const drafted = async (tag) => {
    const count = draft(tag);
    await db.committed;
    say('filler', count, tag);
  };

  await plain('first', 10, 'starts the worker');
  await plain('note', 1, 'journalled');
  await drafted('direct: a draft of new keys');
  for (let i = 0; i < 4; i++) await plain(`run ${i}`, 10, `direct: in a run ${i}`);
  await plain('filler', 2, 'journalled, and in the way of the next');
  await drafted('direct: a draft over the journal');
  await db.transaction(() => (draft('undone'), Promise.reject(new Error()))).catch(() => {});
  await plain('note', 2, 'journalled after a dropped draft');
  const tag = 'direct: a drafted transaction';
  const count = db.transactionSync(() => draft(tag));
  say('filler', count, tag);
  await plain('filler', 1, 'journalled over a bulk commit');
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
    rmSync(directory, { recursive: true, force: true });
  }
}

test(
  'a power cut at any system call of drafts and runs keeps each acknowledged commit, whole',
  { tags: 'slow', timeout: 120_000 * SCALE },
  async ({ skip }) => {
    skip(!canTrace, NO_STRACE);
    captureWarnings();
    const path = storePath();
    await open(path, { pageSize: 4096 }).close();
    const start = imageOf(path);
    const plan = { path, settings: DRAFT_SETTINGS, locks: LOCKS, fill: String(putUntilDrafted) };
    const calls = traceCalls(workload, plan);
    const journalled = calls.filter((call) => call.bytes && call.path.endsWith('.segment'));
    expect(journalled.flatMap(({ bytes }) => /direct: .{24}/.exec(bytes) ?? [])).toEqual([]);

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
