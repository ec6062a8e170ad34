import assert from 'node:assert/strict';

/** A second view of one database, built from nothing but its `watch` events. */
export function mirror(db, reference) {
  const copy = reference.copy();
  const done = (async () => {
    for await (const { key, value, version, removed, cleared } of db.watch()) {
      if (cleared) copy.entries = [];
      else if (value === undefined) copy.remove(key, removed);
      else copy.put({ key, value, version });
    }
  })();
  return async () => {
    await done;
    const shown = ({ entries }) => entries.map(({ key, value, version }) => [key, value, version]);
    assert.deepEqual(shown(copy), shown(reference));
  };
}
