import assert from 'node:assert/strict';
import { ABORT } from '../../dist/index.js';
import { page } from './reference.js';
import { startWrite } from './writes.js';

const THROWN = new Error('thrown by the program');
const { deepEqual, equal } = assert;
const expiryOf = (ttl) => (ttl === undefined ? undefined : Date.now() + ttl);
const distinct = (keys) =>
  keys.filter(
    (key, i) => i === 0 || String(key) !== String(keys[i - 1]) || typeof key !== typeof keys[i - 1],
  );

/** Asserts that a database, or a snapshot of it, gives what the reference does for a range. */
export function checkRange(db, reference, options) {
  const found = reference.range(options);
  const keys = distinct(found.map(({ key }) => key));
  const entries = page(found, options).map(({ key, value }) => ({ key, value }));
  deepEqual([...db.getRange(options)], entries);
  deepEqual([...db.getKeys(options)], page(keys, options));
  equal(db.getCount(options), page(found, { offset: options.offset }).length);
  equal(db.getKeysCount(options), page(keys, { offset: options.offset }).length);
  deepEqual([db.first(options), db.last(options)], [entries[0], entries.at(-1)]);
  for (const name of Object.keys(reference.indexes)) checkIndex(db.index(name), reference, options);
}

export function checkIndex(index, reference, options) {
  const { transaction, offset, reverse } = options;
  const found = reference.indexRange(index.name, options);
  const entries = page(found, options);
  deepEqual([...index.getRange(options)], entries);
  deepEqual(
    [...index.getKeys(options)],
    entries.map(({ key }) => key),
  );
  equal(index.getCount(options), page(found, { offset }).length);
  const first = found.at(reverse ? -1 : 0);
  if (first) deepEqual(index.get(first.indexKey, { transaction }), first.value);
}

/** Runs each operation on the store and on the references, and compares what they answer. */
export class Runner {
  /** Effects on the references that wait for their commit, as `{ apply, isCallback, operation }`. */
  queue = [];
  checks = [];
  /** The handles by which each database is used: one with its options, and one without a cache. */
  databases = [];
  twins = [];

  /** Both lists have an item for each database, and their owner changes them between turns. */
  constructor(options, references) {
    Object.assign(this, { options, references, keysUsed: options.map(() => new Map()) });
  }

  /** Outside any transaction. */
  start(operation) {
    if (['get', 'range', 'values'].includes(operation.type)) return this.read(operation, false);
    if (operation.type === 'walk') return this.walk(operation, false);
    if (operation.type === 'transaction') return this.startTransaction(operation);
    if (operation.sync) {
      this.applyUpToCallback();
      return equal(this.write(operation), this.expect(operation, true));
    }
    const effect = this.enqueue(operation);
    this.queue.push({ apply: effect, isCallback: operation.type === 'update', operation });
  }

  async finishTurn() {
    await this.databases[0].committed;
    for (const { apply } of this.queue.splice(0)) apply?.(true);
    await Promise.all(this.checks.splice(0).map((check) => check()));
  }

  applyUpToCallback() {
    while (this.queue.length > 0 && !this.queue[0].isCallback) this.queue.shift().apply(true);
  }

  /** Queues a write or block. Returns what does the same to the references, if it is reached. */
  enqueue(operation) {
    let expected = false;
    let promise;
    let effect;
    if (operation.type === 'block') {
      const inner = [];
      promise = this.block(operation, () =>
        inner.push(...operation.body.map((op) => this.enqueue(op))),
      );
      effect = (reached) => {
        expected = reached && operation.ending === 'commit' && this.holds(operation.condition);
        for (const apply of inner) apply(expected);
      };
    } else {
      promise = this.write(operation);
      effect = (reached) => (expected = reached && this.expect(operation, false));
    }
    this.checks.push(async () => deepEqual(await promise, expected));
    return effect;
  }

  block({ condition, ending }, body) {
    const action = () => end(ending, body());
    try {
      if (!condition) return this.databases[0].batch(action);
      return this.databases[condition.db].ifVersion(condition.key, condition.version, action);
    } catch (error) {
      equal(error, THROWN);
      return false;
    }
  }

  holds(condition) {
    if (condition?.version === undefined) return true;
    const entry = this.references[condition.db].find(condition.key);
    return condition.version === null ? !entry : entry?.version === condition.version;
  }

  startTransaction(operation) {
    const [root] = this.databases;
    if (operation.method === 'transactionSync') {
      this.applyUpToCallback();
      return this.transact({ ...operation, suspends: false }, false);
    }
    const place = { isCallback: true };
    this.queue.push(place);
    const promise = root[operation.method](() => {
      for (const { apply } of this.queue.splice(0, this.queue.indexOf(place) + 1)) apply?.(true);
      return this.body(operation, operation.suspends);
    }).catch((error) => error);
    this.checks.push(async () => checkEnding(operation, await promise));
  }

  /** Returns a promise only if `maySuspend`. */
  transact(operation, maySuspend) {
    const suspends = maySuspend && operation.suspends;
    const method =
      suspends || operation.method !== 'transaction' ? operation.method : 'childTransaction';
    let result;
    try {
      result = this.databases[1][method](() => this.body(operation, suspends));
    } catch (error) {
      result = error;
    }
    if (!suspends) return checkEnding(operation, result);
    return result.catch((error) => error).then((value) => checkEnding(operation, value));
  }

  body({ body, ending }, suspends) {
    const saved = this.references.map((reference) => reference.entries);
    const finish = () => {
      if (ending !== 'commit') this.references.forEach((each, i) => (each.entries = saved[i]));
      return end(ending);
    };
    if (!suspends) {
      for (const operation of body) this.inside(operation, false);
      return finish();
    }
    return (async () => {
      for (const operation of body) {
        await this.inside(operation, true);
        await new Promise((resolve) => setImmediate(resolve));
      }
      return finish();
    })();
  }

  inside(operation, maySuspend) {
    if (['get', 'range', 'values'].includes(operation.type)) return this.read(operation, true);
    if (operation.type === 'walk') return this.walk(operation, true);
    if (operation.type === 'transaction') return this.transact(operation, maySuspend);
    let result;
    let expected;
    if (operation.type === 'block') {
      const holds = this.holds(operation.condition);
      result = this.block(operation, () => {
        // `block` throws or aborts after this.
        try {
          this.body(operation, false);
        } catch (error) {
          if (error !== THROWN) throw error;
        }
      });
      expected = holds && operation.ending === 'commit';
    } else {
      result = this.write(operation);
      expected = this.expect(operation, true);
    }
    this.checks.push(async () => deepEqual(await result, expected));
  }

  write(operation) {
    const { db, key, twin } = operation;
    this.noteKey(db, key);
    return startWrite((twin ? this.twins : this.databases)[db], operation);
  }

  noteKey(db, key) {
    if (key !== undefined) this.keysUsed[db].set(JSON.stringify(key), key);
  }

  /** Reads each key that was ever written twice, since a cache serves a repeated read apart. */
  checkCaches() {
    this.databases.forEach((database, db) => {
      if (!this.options[db].cache) return;
      for (const key of this.keysUsed[db].values()) {
        const value = this.references[db].find(key)?.value;
        deepEqual([database.get(key), database.get(key)], [value, value]);
      }
    });
  }

  /** Applies a write to its reference, and returns what the store should answer. */
  expect({ type, db, key, value, version, ifVersion, ttl, flag, range, sync }, atOnce) {
    const reference = this.references[db];
    if (!this.holds({ db, key, version: ifVersion })) return false;
    if (type === 'put') {
      if (flag && !reference.allows(flag, key, value)) return false;
      reference.put({ key, value, version, expires: expiryOf(ttl) });
      return true;
    }
    if (type === 'remove') return reference.remove(key, value) || !atOnce;
    if (type === 'removeRange') {
      const found = page(reference.range(range), range);
      for (const entry of found) reference.remove(entry.key, entry.value);
      return found.length;
    }
    if (type === 'take') {
      const [found] = page(reference.range(range), range);
      if (found) reference.remove(found.key, found.value);
      return found && { key: found.key, value: found.value };
    }
    if (type === 'update') {
      const { version: before = 0, expires } = reference.find(key) ?? {};
      const next = this.options[db].useVersions ? before + 1 : undefined;
      if (value === undefined) reference.remove(key);
      else reference.put({ key, value, version: next, expires });
      return value;
    }
    reference.entries = [];
    return sync ? undefined : true;
  }

  /** What the cache shows: the queued puts and removals that have no condition come early. */
  cached(db) {
    const copy = this.references[db].copy();
    const show = ({ type, key, value, version, ttl, ...operation }) => {
      if (type === 'block') {
        const certain = operation.condition?.version === undefined && operation.ending === 'commit';
        if (certain) operation.body.forEach(show);
      }
      if (operation.db !== db || operation.twin) return;
      if (operation.ifVersion !== undefined || operation.flag) return;
      if (type === 'put') copy.put({ key, value, version, expires: expiryOf(ttl) });
      if (type === 'remove') copy.remove(key);
    };
    for (const { operation } of this.queue) if (operation) show(operation);
    return copy;
  }

  /** Writes between the entries of a range, each of which must be the next one as of then. */
  walk({ db, range, writes }, inTransaction) {
    const options = { ...range, offset: 0, limit: undefined, snapshot: inTransaction };
    const iterator = this.databases[db].getRange(options)[Symbol.iterator]();
    for (let last, step = 0; ; step++) {
      last = this.references[db].after(last, options);
      deepEqual(iterator.next().value, last && { key: last.key, value: last.value });
      if (!last) return;
      if (step >= writes.length) continue;
      if (inTransaction) this.inside(writes[step], false);
      else this.start(writes[step]);
    }
  }

  read({ type, db, key, range }, inTransaction) {
    const database = this.databases[db];
    const reference = this.references[db];
    if (type === 'range') return checkRange(database, reference, range);
    if (type === 'values') {
      const values = reference.values(key, range);
      deepEqual([...database.getValues(key, range)], page(values, range));
      return equal(
        database.getValuesCount(key, range),
        page(values, { offset: range.offset }).length,
      );
    }
    const entry = (inTransaction || !this.options[db].cache ? reference : this.cached(db)).find(
      key,
    );
    const { value, version, expires } = database.getEntry(key) ?? {};
    deepEqual([value, version, expires], [entry?.value, entry?.version, entry?.expires]);
    deepEqual(database.get(key), entry?.value);
    return equal(database.doesExist(key), entry !== undefined);
  }
}

function end(ending) {
  if (ending === 'throw') throw THROWN;
  return ending === 'abort' ? ABORT : 'result';
}

function checkEnding({ ending }, result) {
  if (result instanceof Error && result !== THROWN) throw result;
  equal(result, { commit: 'result', abort: ABORT, throw: THROWN }[ending]);
}
