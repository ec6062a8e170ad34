/** Enough for a checkpoint while the store is open. */
const ENTRIES = 20_000;
const TEXT = 'some text '.repeat(120);

/** Writes, reads and reopens a store, and prints what it saw. */
module.exports = async function exercise({ open, ABORT }, path) {
  const options = { compression: true };
  const db = open(path, options);
  const tags = db.openDB('tags', { dupSort: true, encoding: 'ordered-binary' });
  const items = db.openDB('items', options);
  for (let id = 0; id < ENTRIES; id++) {
    items.put(id, { id, text: TEXT, at: new Date(id) });
    tags.put(`tag ${id % 7}`, id);
    if (id % 1000 === 0) await db.committed;
  }
  await db.transaction(() => items.remove(1));
  await db.childTransaction(() => items.remove(2) && ABORT);
  const seen = [items.getKeys({ limit: 3 }).asArray, tags.getValuesCount('tag 3')];
  await db.close();

  const reopened = open(path, options);
  const kept = reopened.openDB('items', options);
  seen.push(kept.getCount(), kept.get(ENTRIES - 1));
  await reopened.close();
  console.log(JSON.stringify(seen));
};
