// What the everyday programs find in their store. Each library fills its own.
import { randomKey, record } from '../../data/records.js';

export const VALUES_PER_KEY = 10;
export const DUP_SORT = { dupSort: true, encoding: 'ordered-binary' };
export const DOCUMENTS = 5000;

export const shortText = (id) => `value ${id}`;
export const document = (id) => Array.from({ length: 20 }, (_, i) => record(id + i));

function repeat(count, write) {
  for (let id = 0; id < count; id++) write(id);
}

/** Each takes the root and the number of records. */
export const CONTENTS = {
  records: { fill: (db, n) => repeat(n, (id) => db.put(randomKey(id), record(id))) },
  texts: { fill: (db, n) => repeat(n, (id) => db.put(randomKey(id), shortText(id))) },
  strings: {
    options: { encoding: 'string' },
    fill: (db, n) => CONTENTS.texts.fill(db, n),
  },
  dated: { fill: (db, n) => repeat(n, (id) => db.put(randomKey(id), dated(id))) },
  versioned: {
    options: { useVersions: true },
    fill: (db, n) => repeat(n, (id) => db.put(randomKey(id), record(id), 1)),
  },
  documents: {
    options: { compression: true },
    fill: (db, n) => repeat(Math.min(n, DOCUMENTS), (id) => db.put(randomKey(id), document(id))),
  },
  values: { fill: (db, n) => addValues(db.openDB('index', { ...DUP_SORT }), n) },
};

export function dated(id) {
  const value = record(id);
  value.created = new Date(value.created);
  return value;
}

export function addValues(db, n) {
  repeat(n, (id) => db.put(randomKey(Math.floor(id / VALUES_PER_KEY)), id));
}
