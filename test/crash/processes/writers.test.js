import { describe, expect, onTestFinished, test } from 'vitest';
import { outputOf } from '../../support/processes.js';
import { storePath } from '../../support/stores.js';
import { tally } from '../../support/tally.js';
import { SCALE, startAll, startRole } from './actors.js';
import { audit, checkTotal, nextTransfer, openBank } from './bank.js';

const CLERKS = [0, 1, 2, 3];
const TIMEOUT = 60_000 * SCALE;

const finish = (children) => Promise.all(children.map(outputOf));
const each = (count) => Object.fromEntries(CLERKS.map((clerk) => [clerk, count]));

function bankAt(path, options) {
  const bank = openBank(path, options);
  onTestFinished(() => bank.db.close());
  return bank;
}

const startClerks = (kind, path, rounds) =>
  startAll(
    kind,
    'clerk',
    CLERKS.map((clerk) => ({ path, clerk, clerks: CLERKS.length, rounds })),
  );

describe.each(['processes', 'threads'])('four %s', { timeout: TIMEOUT }, (kind) => {
  test(
    'lose no transfer and no increment, and every snapshot balances',
    { tags: 'slow' },
    async () => {
      const path = storePath();
      const rounds = 100 * SCALE;
      await finish(startClerks(kind, path, rounds));
      const bank = bankAt(path);
      expect(audit(bank)).toEqual(each(rounds));
      expect(bank.db.get('counter')).toBe(CLERKS.length * rounds);
      tally('contended commits', 2 * CLERKS.length * rounds);
    },
  );

  test(
    'create a store, and open, create, drop and close in it, all at once',
    { tags: 'slow' },
    async () => {
      const path = storePath('not/there/yet');
      const rounds = 4 * SCALE;
      const start = Date.now() + 400;
      const visitors = CLERKS.map((clerk) => ({ path, clerk, rounds, start }));
      await finish(startAll(kind, 'visitor', visitors));
      const bank = bankAt(path);
      expect(audit(bank)).toEqual(each(rounds));
      for (let round = 0; round < rounds; round++) {
        expect(bank.db.openDB(`common ${round}`).getKeys().asArray).toEqual(CLERKS);
      }
      expect(bank.db.openDB('own 0', { create: false })).toBeUndefined();
      tally('contended opens', CLERKS.length * rounds);
    },
  );
});

test('a writer gets its turns among three that never pause', { tags: 'slow' }, async () => {
  const path = storePath();
  const common = { path, clerks: CLERKS.length, rounds: 20 };
  await finish(CLERKS.map((clerk) => startRole(clerk ? 'hog' : 'modest', { ...common, clerk })));
  expect(audit(bankAt(path))).toEqual({ 0: 20 });
});

test(
  'readers keep up beside writers, or catch up after sleeping through checkpoints',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    const rounds = 50;
    const sleeper = bankAt(path);
    await nextTransfer(sleeper, 9);
    const before = sleeper.db.getRange().asArray;
    const transaction = sleeper.db.useReadTransaction();
    const auditor = startRole('auditor', { path, transfers: CLERKS.length * rounds + 1 });
    await finish([auditor, ...startClerks('processes', path, rounds)]);

    checkTotal(sleeper);
    expect(audit(sleeper)).toEqual({ ...each(rounds), 9: 1 });
    expect(sleeper.db.getRange({ transaction }).asArray).toEqual(before);
    transaction.done();
    expect(await nextTransfer(sleeper, 9)).toBe(2);
  },
);

test('one thread opens a store again while earlier handles are still closing', async () => {
  const path = storePath();
  const closing = [];
  for (let round = 0; round < 60; round++) {
    const bank = openBank(path);
    await nextTransfer(bank, 0);
    closing.push(bank.db.close());
    await new Promise((resolve) => (round % 4 ? setTimeout(resolve, round % 7) : resolve()));
  }
  await Promise.all(closing);
  const bank = bankAt(path);
  expect(audit(bank)).toEqual({ 0: 60 });
});
