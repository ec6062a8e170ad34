import { expect, test } from 'vitest';
import { open } from '../../../dist/index.js';
import { txnIdOf } from '../../support/history.js';
import { sized } from '../../support/scale.js';
import { nextTurn, openFresh } from '../../support/stores.js';
import { captureWarnings } from '../../support/warnings.js';
import { afterPowerCut, BIRTH, Life } from './life.js';
import { SCALE, SEED, seeded } from './random.js';
import { randomCommit, readEntries } from './workload.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../../build/index.js');
const shipping = open[Symbol.for('sluicedb.shipping')];
const HISTORY = { history: true };
const ROUNDS = Array.from({ length: Math.ceil(SCALE) }, (_, round) => SEED + round);

/** Every commit of the workload puts a new mark. */
async function marksOf(db) {
  const marks = [];
  if (db.get('mark') === undefined) return marks;
  for await (const { value, txnId } of db.watch({ prefix: 'mark' }, { after: 0 })) {
    if (value !== undefined) marks.push([txnId, value]);
    if (txnId === txnIdOf(db) && value !== undefined) return marks;
  }
}

test.each(ROUNDS)(
  'history keeps all that it gave, and all that the store holds, across a power cut (%i)',
  { tags: 'scaled' },
  async (seed) => {
    captureWarnings();
    const random = seeded(seed);
    const given = [];
    const points = await Life.run(BIRTH, HISTORY, async (life) => {
      const note = life.note.bind(life);
      life.note = (step) => (note(step), (life.points.at(-1).given = given.length));
      const reader = life.open();
      const following = (async () => {
        for await (const { value, txnId } of reader.watch({ prefix: 'mark' }, { after: 0 })) {
          if (value !== undefined) given.push([txnId, value]);
        }
      })();
      // Each close seals a segment, and enough of those are joined.
      for (let run = 0, count = 0; run < sized(3, 18); run++) {
        const careless = life.open({ noSync: true }, other.open);
        for (let left = 1 + random.below(2); left > 0; left--, count++)
          await life.commit(careless, random, false);
        while (given.length <= count - 1) await nextTurn();
        await careless.close();
      }
      await life.close(reader);
      await following;
    });
    for (const point of points.filter(() => random.chance(0.25))) {
      await Life.run(
        afterPowerCut(point, random.pick([0, 0, 0.5]), random),
        HISTORY,
        async (life) => {
          life.note = () => {};
          const db = life.open();
          const marks = await marksOf(db);
          expect(marks).toEqual(given.slice(0, Math.max(point.given, marks.length)));
          expect(marks.at(-1)?.[1]).toBe(db.get('mark'));
          await db.close();
          const reopened = life.open();
          expect(await marksOf(reopened)).toEqual(marks);
          await reopened.close();
        },
      );
    }
  },
);

test.each(ROUNDS)(
  'a replica holds its primary as of its own txnId across a power cut (%i)',
  { tags: 'scaled' },
  async (seed) => {
    captureWarnings();
    const random = seeded(seed);
    const primary = openFresh({ ...HISTORY, noSync: true });
    const source = shipping.portOf(primary);
    const lineage = { id: 'test', epoch: 1, role: 'replica' };
    const states = new Map();
    let model = { entries: {}, drops: 0 };
    const commit = async () => {
      const next = randomCommit(model, random);
      await Promise.all(next.prepare(primary)());
      states.set(txnIdOf(primary), (model = next.model).entries);
    };
    const catchUp = async (port) => {
      if (port.txnId === source.txnId) return;
      for await (const { bytes, txnId } of source.commits(
        port.txnId,
        500,
        new AbortController().signal,
      )) {
        await port.apply([bytes]);
        if (txnId === source.txnId) return;
      }
    };
    const points = await Life.run(BIRTH, HISTORY, async (life) => {
      const replica = life.open();
      const port = shipping.portOf(replica);
      await port.record(() => lineage);
      let held = 0;
      const note = life.note.bind(life);
      life.note = (step) => (note(step), (life.points.at(-1).held = held));
      for (let round = 0; round < sized(4, 16); round++) {
        for (let left = 1 + random.below(3); left > 0; left--) await commit();
        if (round === 0 || random.chance(0.25))
          await port.resync((await source.snapshot()).chunks, lineage);
        else await catchUp(port);
        held = port.txnId;
      }
      await replica.close();
    });
    for (const point of points.filter(({ held }) => held && random.chance(0.5))) {
      await Life.run(afterPowerCut(point, random.pick([0, 0.5]), random), HISTORY, async (life) => {
        life.note = () => {};
        const replica = life.open();
        expect(txnIdOf(replica)).toBeGreaterThanOrEqual(point.held);
        expect(readEntries(replica)).toEqual(states.get(txnIdOf(replica)));
        await catchUp(shipping.portOf(replica));
        expect(readEntries(replica)).toEqual(model.entries);
        await replica.close();
      });
    }
  },
);
