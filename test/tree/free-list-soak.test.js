/* Several writers, long snapshots and killed readers, with every page accounted for throughout. */
import { expect, test } from 'vitest';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { withTreeLock } from '../../build/locks/fair-lock.js';
import { verify } from '../../dist/index.js';
import { KEY, metaOf, randomFrom, withStore } from '../support/data-files.js';
import { soakReader, soakWriter } from '../support/free-list-actors.js';
import { auditPages } from '../support/free-pages.js';
import { nextMessage, outputOf, startProcess } from '../support/processes.js';
import { sized } from '../support/scale.js';
import { storePath } from '../support/stores.js';
import { tally } from '../support/tally.js';

const SEED = Number(process.env.SEED ?? 1);
const SCALE = Number(process.env.SCALE ?? 1);
const build = new URL('../../build/', import.meta.url).href;
const NAMES = ['a', 'b', 'c'].slice(0, sized(2, 3));
const BYTES = { encoding: 'binary', keyEncoding: 'binary' };
const COMMITS_A_ROUND = 12;
/** A snapshot lasts for up to so many rounds. The first always lasts that long, or half of the run. */
const LONGEST_SNAPSHOT = 60;

async function started(main, argument) {
  const child = startProcess(main, argument);
  await nextMessage(child);
  return child;
}

async function soak(route, options, rounds) {
  const path = storePath();
  const random = randomFrom(SEED + options.pageSize);
  const folder = openFolder({ location: { path, singleFile: false }, engine: {} });
  await withStore(path, options, async (root) => {
    for (const name of NAMES) root.openDB(name, BYTES);
  });
  const writers = await Promise.all(
    NAMES.map((name) =>
      started(soakWriter, { build, path, name, route, options, seed: random(2 ** 30) }),
    ),
  );

  /** Returns the head that it has checked. */
  async function runRound() {
    for (const writer of writers) writer.send({ commits: COMMITS_A_ROUND });
    for (const { deepest } of await Promise.all(writers.map(nextMessage))) {
      expect(deepest, 'levels of the free tree').toBeLessThan(3);
    }
    tally('checks of every page');
    // A checkpoint may still be running.
    return withTreeLock(folder, () => {
      auditPages(path, options.encryptionKey);
      return metaOf(path);
    });
  }

  async function endReader({ child, isKilled }) {
    tally(isKilled ? 'readers killed' : 'snapshots checked');
    if (isKilled) child.kill('SIGKILL');
    else child.send('check');
    await (isKilled ? child.finished : outputOf(child));
  }

  const readers = new Set();
  for (let round = 0; round < rounds; round++) {
    await runRound();
    if (round === 0 || (readers.size < 4 && random(10) === 0)) {
      const child = await started(soakReader, { path, names: NAMES, options });
      const longest = Math.min(LONGEST_SNAPSHOT, rounds / 2);
      const until = round + (round === 0 ? longest : random(longest));
      readers.add({ child, until, isKilled: round > 0 && random(2) === 0 });
    }
    for (const reader of readers) {
      if (reader.until <= round && readers.delete(reader)) await endReader(reader);
    }
  }
  for (const reader of readers) await endReader(reader);

  // What the readers held is reused, also after a death that nobody was told of.
  const child = await started(soakReader, { path, names: NAMES, options });
  let head = await runRound();
  await endReader({ child, isKilled: true });
  const { lastPage } = head;
  for (let round = 0; round < rounds / 2; round++) head = await runRound();
  if (rounds >= 20) expect(head.lastPage).toBeLessThan(1.25 * lastPage);

  for (const writer of writers) writer.send({});
  await Promise.all(writers.map(outputOf));
  auditPages(path, options.encryptionKey);
  const databases = Object.fromEntries(NAMES.map((name) => [name, BYTES]));
  const { problems } = await verify(path, { encryptionKey: options.encryptionKey, databases });
  expect(problems).toEqual([]);
  tally('commits of the tree', metaOf(path).txnId);
  tally(`commits of the tree with pages of ${options.pageSize} bytes`, metaOf(path).txnId);
}

const SCALED = { tags: 'scaled' };
const SLOW = { tags: 'slow' };

test('the free list stays sound under commits of the tree with small pages', SCALED, () =>
  soak('tree', { pageSize: 512 }, sized(4, 30 * SCALE)),
);

test.for([
  ['commits of the tree', 'tree', { pageSize: 4096 }],
  ['commits of an encrypted tree', 'tree', { pageSize: 1024, encryptionKey: KEY }],
  ['checkpoints with small pages', 'store', { pageSize: 512 }],
  ['checkpoints', 'store', { pageSize: 4096 }],
])('the free list stays sound under %s', SLOW, ([, route, options]) =>
  soak(route, options, (route === 'tree' ? 8 : 3) * SCALE),
);
