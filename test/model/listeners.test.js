/*
 * Random programs whose listeners write, begin transactions, throw and close, beside commits of every
 * route. Each write is a pair of entries, so the model is simple: both are stored if its caller was
 * told so, and neither otherwise.
 */
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ABORT, open } from '../../dist/index.js';
import { sized } from '../support/scale.js';
import { nextTurn, scratchDirectory, tuning } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

const SEED = Number(process.env.SEED ?? 20261220);
const SCALE = Number(process.env.SCALE ?? 1);
const BULK_SIZE = 4000;
const THROWN = new Error('thrown by the program');
const REFUSALS = ['SLUICE_TRANSACTION_BUSY', 'SLUICE_CLOSED', 'SLUICE_TRANSACTION_ABORTED'];

const write = fc.record({
  method: fc.constantFrom('batch', 'transaction', 'childTransaction', 'transactionSync'),
  isLarge: fc.boolean(),
  suspends: fc.boolean(),
  ending: fc.constantFrom('commit', 'commit', 'throw', 'abort'),
});
const listener = fc.record({
  event: fc.constantFrom('beforecommit', 'aftercommit', 'aftercommit', 'committed'),
  write: fc.option(write),
  ending: fc.constantFrom(...Array(8).fill('return'), 'throw', 'throw', 'close'),
});
const step = fc.record({
  listeners: fc.array(listener, { maxLength: 2 }),
  write,
  then: fc.constantFrom('nothing', 'turn', 'turn', 'await'),
});
const program = fc.record({
  noSync: fc.constantFrom(false, false, false, true),
  steps: fc.array(step, { minLength: 3, maxLength: 12 }),
});

class Run {
  /** By number: a promise for whether that write is stored. */
  outcomes = [];
  txnIds = [];

  constructor(db) {
    this.db = db.on('aftercommit', ({ txnId }) => this.txnIds.push(txnId));
    db.on('error', ({ cause }) => expect(cause).toBe(THROWN));
  }

  /** @param isUndone The listener that makes it is about to throw, which undoes what it has written. */
  write({ method, isLarge, suspends, ending }, isUndone = false) {
    const { db, outcomes } = this;
    const id = outcomes.push(undefined) - 1;
    const begin = () => void db.put([id, 0], 'x'.repeat(isLarge ? 5 * BULK_SIZE : 1));
    const end = () => {
      db.put([id, 1], true);
      if (ending === 'throw') throw THROWN;
      return ending === 'abort' ? ABORT : true;
    };
    const callback =
      suspends && method !== 'batch'
        ? async () => (begin(), await nextTurn(), end())
        : () => (begin(), end());
    return (outcomes[id] = (async () => db[method](callback))().then(
      (result) => result === true && !isUndone,
      (error) => (error === THROWN || REFUSALS.includes(error.code) ? false : error),
    ));
  }

  listen({ event, write, ending }) {
    this.db.once(event, () => {
      if (write) this.write(write, event === 'beforecommit' && ending === 'throw');
      if (ending === 'close') this.db.close();
      if (ending === 'throw') throw THROWN;
    });
  }

  async finish() {
    await this.db.close();
    await nextTurn();
    return Promise.all(this.outcomes);
  }
}

test(
  'a transaction is whole whatever listeners do around it, by any route',
  { tags: 'scaled', timeout: 120_000 * Math.ceil(SCALE) },
  async () => {
    const path = join(scratchDirectory(), 'store');
    const warnings = captureWarnings();
    const property = fc.asyncProperty(fc.noBias(program), async ({ noSync, steps }) => {
      rmSync(path, { recursive: true, force: true });
      const run = new Run(open(path, { noSync, ...tuning({ bulkSize: BULK_SIZE }) }));
      for (const { listeners, write, then } of steps) {
        if (run.db.status !== 'open') break;
        for (const each of listeners) run.listen(each);
        const outcome = run.write(write);
        if (then !== 'nothing') await (then === 'turn' ? nextTurn() : outcome);
      }
      const outcomes = await run.finish();

      const db = open(path, { readOnly: true });
      const stored = outcomes.map((_, id) => [db.doesExist([id, 0]), db.doesExist([id, 1])]);
      await db.close();
      expect(stored).toEqual(outcomes.map((outcome) => [outcome, outcome]));
      expect(run.txnIds).toEqual(run.txnIds.toSorted((a, b) => a - b));
      expect(warnings.filter(({ cause }) => cause !== THROWN)).toEqual([]);
    });
    const numRuns = Math.ceil(sized(12, 150) * SCALE);
    await fc.assert(property, { seed: SEED, numRuns, endOnFailure: !process.env.SHRINK });
  },
);
