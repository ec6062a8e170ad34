const { equal } = require('node:assert/strict');
const { mkdirSync, mkdtempSync } = require('node:fs');

/** Enough for a checkpoint while the store is open. */
const ENTRIES = 300;
const TEXT = 'text '.repeat(10_000);

function freshPath() {
  mkdirSync('stores', { recursive: true });
  return mkdtempSync('stores/store-');
}

/** Writes and reads over many turns, calls `midway`, does so again, and closes. */
async function exercise(open, midway = () => {}) {
  const path = freshPath();
  const db = open(path, { compression: true });
  const writeAndRead = async (round) => {
    for (let key = 0; key < ENTRIES; key++) {
      const written = db.put(key, { round, text: TEXT });
      if (key % 50 > 0) continue;
      await written;
      equal(db.get(key).round, round);
    }
    await db.transaction(() => db.put('round', round));
    equal(db.get('round'), round);
  };
  await writeAndRead(1);
  midway();
  await writeAndRead(2);
  await db.close();

  const reopened = open(path, { compression: true });
  equal(reopened.getCount(), ENTRIES + 1);
  await reopened.close();
}

module.exports = { exercise, freshPath };
