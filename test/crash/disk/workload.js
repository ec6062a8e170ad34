/*
 * Random commits, and what a store must hold after each. A model is a plain object: `entries` maps
 * "database key value" to the version, and `drops` counts the drops of `shifting`.
 */
export const EMPTY_MODEL = { entries: {}, drops: 0 };

const OPTIONS = {
  people: { useVersions: true, sharedStructuresKey: Symbol.for('structures') },
  tags: { dupSort: true, encoding: 'ordered-binary' },
  texts: { compression: { threshold: 100 }, encoding: 'string' },
};
/** Each time that it is dropped, this database comes back in another shape. */
const SHIFTING = [{}, { dupSort: true }, { keyEncoding: 'uint32' }, { useVersions: true }];
const NAMES = ['root', ...Object.keys(OPTIONS), 'shifting'];

const optionsOf = (name, { drops }) =>
  name === 'shifting' ? SHIFTING[drops % SHIFTING.length] : (OPTIONS[name] ?? {});

export const idOf = (name, key, value) => `${name} ${key} ${JSON.stringify(value)}`;

function randomValue(name, random) {
  if (name === 'people') return { [`field${random.below(6)}`]: random.below(1000) };
  if (name === 'texts')
    return random
      .bytes(10)
      .toString('hex')
      .repeat(random.pick([1, 30, 90]));
  return `v${random.below(4)}`;
}

/** Returns the model after the commit, and `prepare(root)`, which gives the writes as a function. */
export function randomCommit(before, random) {
  const entries = { ...before.entries };
  const forget = (prefix) => {
    for (const id of Object.keys(entries)) if (id.startsWith(prefix)) delete entries[id];
  };
  const writes = [];
  const drops = random.chance(0.15);
  for (let count = 1 + random.below(6); count > 0; count--) {
    const name = random.pick(NAMES);
    const { dupSort, useVersions } = optionsOf(name, before);
    const key = random.below(8);
    const value = randomValue(name, random);
    const version = useVersions ? 1 + random.below(100) : undefined;
    if (random.chance(0.06)) {
      forget(`${name} `);
      writes.push([name, (db) => db.clearAsync()]);
    } else if (random.chance(0.2)) {
      forget(`${name} ${key} `);
      writes.push([name, (db) => db.remove(key)]);
    } else {
      if (!dupSort) forget(`${name} ${key} `);
      entries[idOf(name, key, value)] = version ?? 0;
      writes.push([name, (db) => db.put(key, value, version)]);
    }
  }
  if (drops) {
    forget('shifting ');
    writes.push(['shifting', (db) => db.drop()]);
  }
  // No two commits leave the same content, so that the content tells which was the last.
  const mark = random.bytes(8).toString('hex');
  forget('root mark ');
  entries[idOf('root', 'mark', mark)] = 0;
  writes.push(['root', (db) => db.put('mark', mark)]);

  function prepare(root) {
    root.resetReadTxn();
    const handles = { root };
    for (const [name] of writes) handles[name] ??= root.openDB(name, optionsOf(name, before));
    return () => writes.map(([name, write]) => write(handles[name]));
  }
  return { model: { entries, mark, drops: before.drops + Number(drops) }, prepare };
}

/** With this option, `bulkCommit` is large enough to go straight to the tree, and no other commit is. */
export const BULK = { bulkSize: 20_000 };

/** Plain puts and removals. Half of the time they are of keys that the small commits write too. */
export function bulkCommit(before, random) {
  const entries = { ...before.entries };
  const first = random.pick([0, 100]);
  const mark = random.bytes(8).toString('hex');
  const writes = [[first + 8, mark.repeat(BULK.bulkSize / 8)]];
  for (let key = first; key < first + 8; key++) {
    if (random.chance(0.7)) writes.push([key, random.chance(0.3) ? undefined : `${mark} ${key}`]);
  }
  for (const [key, value] of writes) {
    for (const id of Object.keys(entries)) if (id.startsWith(`root ${key} `)) delete entries[id];
    if (value) entries[idOf('root', key, value)] = 0;
  }
  // One key of `tags` loses its values, and may get a new one.
  const tagged = Object.keys(entries).filter((id) => id.startsWith('tags '));
  const tag = tagged.length > 0 ? Number(random.pick(tagged).split(' ')[1]) : undefined;
  const isTaggedAgain = tag !== undefined && random.chance(0.5);
  for (const id of tagged) if (id.startsWith(`tags ${tag} `)) delete entries[id];
  if (isTaggedAgain) entries[idOf('tags', tag, mark)] = 0;

  function write(root) {
    const tags = tag === undefined ? undefined : root.openDB('tags', OPTIONS.tags);
    return root.batch(() => {
      for (const [key, value] of writes) void (value ? root.put(key, value) : root.remove(key));
      tags?.remove(tag);
      if (isTaggedAgain) tags.put(tag, mark);
    });
  }
  return { model: { ...before, entries, mark }, write };
}

/** All that a store holds, in the form of a model's `entries`. It relies on recorded settings. */
export function readEntries(root) {
  const entries = {};
  root.resetReadTxn();
  for (const name of NAMES) {
    const db = name === 'root' ? root : root.openDB(name, { create: false });
    for (const { key, value, version } of db?.getRange({ versions: true }) ?? []) {
      const id = idOf(name, key, value);
      if (id in entries) throw new Error(`${id} is listed twice`);
      entries[id] = version ?? 0;
    }
  }
  return entries;
}
