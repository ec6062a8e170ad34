/** Makes the call that a write of a program stands for, and returns what that does. */
export function startWrite(database, operation) {
  const { type, key, value, version, ifVersion, ttl, flag, range, sync } = operation;
  const fresh = structuredClone(value);
  const options = { version, ifVersion, ttl, ...(flag && { [flag]: true }) };
  if (type === 'put') return database[sync ? 'putSync' : 'put'](key, fresh, options);
  if (type === 'remove') return database[sync ? 'removeSync' : 'remove'](key, ifVersion ?? value);
  if (type === 'removeRange' || type === 'take') return database[type](range);
  if (type === 'update') return database.update(key, () => fresh);
  return sync ? database.clearSync() : database.clearAsync();
}

/** Fills a few segments from a database that no program uses, in frames that fit their buffers. */
export function flood(root, segmentSize) {
  const filler = root.openDB('filler', { encoding: 'binary', compression: false });
  for (let i = 0; i < 25; i++) filler.putSync(i % 4, Buffer.alloc(Math.floor(segmentSize / 10), i));
}
