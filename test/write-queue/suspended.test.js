import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { gate, nextTurn, openFresh, reopen, withCode } from '../support/stores.js';
import { contents, suspend } from '../support/writes.js';

const BUSY = withCode('SLUICE_TRANSACTION_BUSY');
const ENDINGS = [
  ['kept', undefined],
  ['undone', ABORT],
];

/** Runs `child` and then, while that is suspended, `parent`, which it is the child of. */
function interleave(db, { child, parent, resumed = () => {}, ending }) {
  return db.transaction(async () => {
    const done = db.childTransaction(async () => {
      child();
      await nextTurn();
      resumed();
      return ending;
    });
    parent();
    await done;
  });
}

describe('a transactionSync with an async function', () => {
  const append = (db, letter, ending) =>
    db.transactionSync(async () => {
      const text = db.get('text') ?? '';
      await nextTurn();
      await db.put('text', text + letter);
      return ending ?? letter;
    });

  test('waits for the ones before it, in call order, and is undone alone', async () => {
    const db = openFresh({ commitDelay: 3_600_000 });
    const [a, b, c] = [append(db, 'a'), append(db, 'b', ABORT), append(db, 'c')];
    const late = a.then(() => append(db, 'd'));
    expect(await Promise.all([a, b, c, late])).toEqual(['a', ABORT, 'c', 'd']);
    expect(db.get('text')).toBe('acd');
  });

  test('starts at once again when none is waiting', async () => {
    const db = openFresh();
    await Promise.all([append(db, 'a'), append(db, 'b')]);
    let started = false;
    const done = db.transactionSync(async () => (started = true));
    expect(started).toBe(true);
    await done;
  });

  test('waits for a suspended transaction, and still runs nested ones directly', async () => {
    const db = openFresh();
    const first = await suspend(db, () => db.put('k', 1));
    const second = db.transactionSync((async () => [db.transaction(() => db.get('k'))]).bind(null));
    await first.resume();
    expect(await second).toEqual([1]);
  });

  test('waits for its suspended sibling', async () => {
    const db = openFresh();
    await db.transaction(() => Promise.all([...'abc'].map((letter) => append(db, letter))));
    expect(db.get('text')).toBe('abc');
  });
});

describe('a parent whose child is suspended', () => {
  test.for([
    ['put', (db) => db.put('k', 1)],
    ['putSync', (db) => expect(db.putSync('k', 1)).toBe(true)],
    ['batch', (db) => db.batch(() => db.put('k', 1))],
    ['ifNoExists', (db) => db.ifNoExists('child', () => db.put('k', 1))],
    ['removeRange', (db) => (db.put('k', 1), db.removeRange({ end: 'k' }))],
    ['transactionSync', (db) => expect(db.transactionSync(() => db.putSync('k', 1))).toBe(true)],
  ])('may call %s, which stays when the child is undone', async ([, write]) => {
    const db = openFresh();
    const child = () => db.put('child', 1);
    await interleave(db, { child, parent: () => write(db), ending: ABORT });
    expect(contents(db)).toEqual({ k: 1 });
  });

  test('cannot suspend a second child with a plain function', async () => {
    const db = openFresh();
    const second = () => db.transactionSync(() => (db.put('second', 1), nextTurn()));
    const parent = () => (expect(second).toThrow(BUSY), db.put('parent', 1));
    await interleave(db, { child: () => db.put('child', 1), parent });
    expect(contents(db)).toEqual({ child: 1, parent: 1 });
  });

  test('is undone with it by transactionTimeout', async () => {
    const db = openFresh({ cache: true, transactionTimeout: 20 });
    const stuck = db.transaction(() => {
      const child = db.childTransaction(() => (db.put('child', 1), gate()));
      db.put('parent', 1);
      return child;
    });
    db.put('behind', 1);
    await expect(stuck).rejects.toThrow(withCode('SLUICE_TRANSACTION_TIMEOUT'));
    expect([db.get('child'), db.get('parent'), contents(db)]).toEqual([
      undefined,
      undefined,
      { behind: 1 },
    ]);
  });

  describe.for(ENDINGS)('and then %s', ([, ending]) => {
    test('has the very object that it put in the cache', async () => {
      const db = openFresh({ cache: true });
      const [ofChild, ofParent] = [{ by: 'child' }, { by: 'parent' }];
      await interleave(db, {
        child: () => db.put('child', ofChild),
        parent: () => db.put('parent', ofParent),
        resumed: () => expect(db.get('child')).toBe(ofChild),
        ending,
      });
      expect(db.get('parent')).toBe(ofParent);
      expect(db.get('child')).toBe(ending ? undefined : ofChild);
    });

    test('counts an entry whose expiry both changed as its last write says', async () => {
      const db = openFresh({ expiry: true });
      await db.batch(() => ['lives', 'expires'].map((key) => db.put(key, 0, { expires: 1 })));
      await interleave(db, {
        child: () => (db.put('lives', 1, { expires: 2 }), db.put('expires', 1)),
        parent: () => (db.put('lives', 2), db.put('expires', 2, { expires: 1 })),
        ending,
      });
      expect([db.getCount(), contents(db)]).toEqual([1, { lives: 2 }]);
    });

    test('keeps the shared structures if the child clears after its write', async () => {
      const options = { sharedStructuresKey: Symbol.for('structures') };
      const db = openFresh(options);
      await db.put('old', { shape: 0 });
      await interleave(db, {
        child: () => {},
        parent: () => db.put('parent', { shape: 1 }),
        resumed: () => (db.clearSync(), db.put('child', { shape: 2 })),
        ending,
      });
      expect(contents(await reopen(db, options))).toEqual(
        ending ? { old: { shape: 0 }, parent: { shape: 1 } } : { child: { shape: 2 } },
      );
    });

    test.for(['put', 'dropSync'])('may %s in a database that the child drops', async (method) => {
      const db = openFresh();
      const named = db.openDB('named');
      await interleave(db, {
        child: () => named.dropSync(),
        parent: () => (method === 'put' ? named.put('k', 1) : named.dropSync()),
        ending,
      });
      const again = (await reopen(db)).openDB('named');
      expect(contents(again)).toEqual(ending && method === 'put' ? { k: 1 } : {});
    });
  });
});

const key = fc.constantFrom('a', 'b', 'c', 'd');
const level = fc.nat(3);
const step = fc.oneof(
  { weight: 6, arbitrary: fc.record({ kind: fc.constant('put'), level, key }) },
  {
    weight: 2,
    arbitrary: fc.record({ kind: fc.constantFrom('remove', 'abortedBatch'), level, key }),
  },
  { weight: 3, arbitrary: fc.record({ kind: fc.constant('begin') }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constantFrom('keep', 'undo') }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constantFrom('read', 'read', 'clear'), level }) },
);

/** Starts a transaction that runs the functions given to `run`, until it is told to `end`. */
function remote(db) {
  let next = gate();
  const done = db.childTransaction(async () => {
    for (;;) {
      const { work, result, ending } = await next;
      next = gate();
      if (!work) return ending;
      result.open((async () => work())());
    }
  });
  const run = (work) => {
    const result = gate();
    next.open({ work, result });
    return result;
  };
  return { run, end: (ending) => (next.open({ ending }), done) };
}

test('nested transactions that take turns each see their own writes and those around them, in call order', () => {
  const db = openFresh({ cache: true, noSync: true });
  const property = fc.asyncProperty(
    fc.array(step, { size: 'medium', maxLength: 40 }),
    async (steps) => {
      db.clearSync();
      const open = [remote(db)];
      let log = [];
      const seenAt = (depth) => {
        const seen = {};
        for (const write of log) if (write.depth <= depth) write.apply(seen);
        return seen;
      };
      const check = (expected) => {
        expect(contents(db)).toEqual(expected);
        for (const name of 'abcd') expect(db.get(name)).toEqual(expected[name]);
      };
      const end = async (keep) => {
        await open.pop().end(keep ? undefined : ABORT);
        if (!keep) log = log.filter(({ depth }) => depth < open.length);
        for (const write of log) write.depth = Math.min(write.depth, open.length - 1);
      };
      try {
        for (const [value, { kind, level, key }] of steps.entries()) {
          const depth = level % open.length;
          const run = (work) => open[depth].run(() => void work());
          const note = (apply) => log.push({ depth, apply });
          if (kind === 'begin') open.push(await open.at(-1).run(() => remote(db)));
          if ((kind === 'keep' || kind === 'undo') && open.length > 1) await end(kind === 'keep');
          if (kind === 'read') await run(() => check(seenAt(depth)));
          if (kind === 'abortedBatch') await run(() => db.batch(() => (db.put(key, 'no'), ABORT)));
          if (kind === 'put') {
            await run(() => db.put(key, { value }));
            note((seen) => (seen[key] = { value }));
          } else if (kind === 'remove') {
            await run(() => db.remove(key));
            if (key in seenAt(depth)) note((seen) => delete seen[key]);
          } else if (kind === 'clear') {
            await run(() => db.clearSync());
            note((seen) => Object.keys(seen).forEach((name) => delete seen[name]));
          }
        }
      } finally {
        while (open.length > 1) await end(true);
        await end(steps.length % 4 > 0);
      }
      check(seenAt(0));
    },
  );
  return fc.assert(property, { seed: 1, numRuns: 100 });
});
