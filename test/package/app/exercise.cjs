// Not `require`, which an ES module bundle of this file would lack.
const { deepEqual, equal } = process.getBuiltinModule('node:assert/strict');
const { setTimeout } = process.getBuiltinModule('node:timers/promises');

/** More than one segment of the journal holds. */
const ENTRIES = 200;
const VALUE = 'text '.repeat(20_000);

/** Uses each part that the package loads by itself: the native modules, the worker, and verify's process. */
module.exports = async function exercise({ open, verify }, path) {
  let workers = 0;
  process.on('worker', () => workers++);

  const db = open(path, { compression: true });
  for (let key = 0; key < ENTRIES; key++) await db.put(key, VALUE);
  await db.put('greeting', { hello: 'world' });
  while (db.getStats().journalBytes > (ENTRIES * VALUE.length) / 2) await setTimeout(5);
  equal(workers, 1);
  await db.close();

  const reopened = open(path);
  deepEqual([reopened.getCount(), reopened.get(0)], [ENTRIES + 1, VALUE]);
  await reopened.close();

  deepEqual(await verify(path), { ok: true, entries: ENTRIES + 1, problems: [] });
  console.log('ok');
};
