/*
 * The processes of the free list's soak. Each is sent as text, does what a message says, and answers
 * it. A failed check ends the process.
 */

/**
 * Changes a database of its own, and compares it with a model. With `route: 'tree'` each commit is
 * one of the tree, so no checkpoint tidies up after it. Otherwise it uses the public API.
 */
export async function soakWriter(sluicedb, { build, path, name, route, options, seed }) {
  const assert = globalThis.require('node:assert');
  const { pageSize, encryptionKey } = options;
  const random = (limit) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * limit);
  };
  const load = (module) => globalThis.importModule(`${build}${module}.js`);
  const { readLastHead } = await load('tree/pages/data-file');
  const model = new Map();
  let deepest = 0;

  const pagesOfValue = [0.02, 0.02, 0.1, 0.1, 0.4, 1, 1, 2, 4, 24];
  function nextChanges() {
    const changes = [];
    if (random(150) === 0) changes.push({ clear: true });
    // As in a checkpoint, no key is written twice.
    const length = random(25) === 0 ? 300 : 1 + random(16);
    for (const number of new Set(Array.from({ length }, () => random(600)))) {
      const key = Buffer.from(String(number).padStart(4, '0'));
      const size = 1 + random(Math.ceil(pagesOfValue[random(10)] * pageSize));
      changes.push({ key, value: random(6) ? Buffer.alloc(size, random(250)) : undefined });
    }
    for (const { clear, key, value } of changes) {
      if (clear) model.clear();
      else if (value) model.set(String(key), value);
      else model.delete(String(key));
    }
    return changes;
  }

  async function throughTheTree() {
    const { Tree } = await load('tree/tree');
    const { TreeBatch } = await load('tree/tree-batch');
    const { TreeWriter } = await load('tree/tree-writer');
    const { FairLock } = await load('locks/fair-lock');
    const { openFolder } = await load('checkpoint/store-files');
    const { EVERYTHING } = await load('base/byte-range');
    const location = { path, singleFile: false };
    const engine = { temporary: true, encryptionKey: encryptionKey && Buffer.from(encryptionKey) };
    const lock = new FairLock(openFolder({ location, engine }), 'tree');
    const locked = async (work) => {
      lock.acquireSync();
      try {
        return await work();
      } finally {
        lock.release();
      }
    };
    const tree = await locked(() => new Tree(location, engine));
    const table = await locked(() => tree.openTable(name));
    tree.idle();
    return {
      commit: (changes) =>
        locked(async () => {
          const batch = new TreeBatch();
          for (const { clear, key, value } of changes) {
            if (clear) batch.clear(table);
            else if (!value) batch.remove(table, key, 0, key.length);
            else batch.put(table, key, 0, key.length, false).withValue(value, 0, value.length);
          }
          const writer = new TreeWriter(tree, random(2) === 0);
          for (const part of writer.split(batch)) await writer.commit(part);
          deepest = Math.max(deepest, readLastHead(tree.dataFile).free.depth);
        }),
      entries() {
        const copy = ({ bytes, start, end }) => Buffer.from(bytes.subarray(start, end));
        const cursor = tree.read().cursor(table, EVERYTHING);
        const entries = [];
        while (cursor.next()) entries.push([String(copy(cursor.key)), copy(cursor.value)]);
        cursor.close();
        tree.idle();
        return entries;
      },
      close: () => locked(() => tree.close()),
    };
  }

  function throughTheStore() {
    const tuning = { [Symbol.for('sluicedb.tuning')]: { segmentSize: 64 * pageSize } };
    const root = sluicedb.open(path, { ...options, ...tuning, noSync: true });
    const db = root.openDB(name, { encoding: 'binary', keyEncoding: 'binary' });
    return {
      async commit(changes) {
        await Promise.all(
          changes.map(({ clear, key, value }) =>
            clear ? db.clearAsync() : value ? db.put(key, value) : db.remove(key),
          ),
        );
        deepest = Math.max(deepest, readLastHead(`${path}/data.mdb`).free.depth);
      },
      entries: () => [...db.getRange()].map(({ key, value }) => [String(key), value]),
      close: () => root.close(),
    };
  }

  const target = route === 'tree' ? await throughTheTree() : throughTheStore();
  process.on('message', async ({ commits }) => {
    if (!commits) {
      await target.close();
      return process.disconnect();
    }
    for (let i = 0; i < commits; i++) await target.commit(nextChanges());
    assert.deepStrictEqual(new Map(target.entries()), model);
    process.send({ deepest });
  });
  process.send({});
}

/** Holds one snapshot until it is told to check it, or is killed. */
export async function soakReader(sluicedb, { path, names, options }) {
  const { createHash } = globalThis.require('node:crypto');
  const root = sluicedb.open(path, { ...options, readOnly: true });
  const databases = names.map((name) =>
    root.openDB(name, { encoding: 'binary', keyEncoding: 'binary' }),
  );
  const transaction = root.useReadTransaction();
  const digest = () => {
    const hash = createHash('sha1');
    for (const db of databases) {
      for (const { key, value } of db.getRange({ transaction })) hash.update(key).update(value);
    }
    return hash.digest('hex');
  };
  const before = digest();
  process.once('message', async () => {
    globalThis.require('node:assert').strictEqual(digest(), before);
    transaction.done();
    await root.close();
    process.disconnect();
  });
  process.send({});
}
