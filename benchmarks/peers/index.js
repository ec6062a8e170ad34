/** An install under an older Node.js has the package without this. */
const ROCKSDB_BINARY = `@harperfast/rocksdb-js-${process.platform}-${process.arch}${process.platform === 'linux' ? '-glibc' : ''}`;

/**
 * Each peer's module exports `openStore(directory, options)`, whose result has:
 *
 * - `put(key, value)` and `batch((put) => …)`, which are durable once awaited;
 * - `get(key)`, which is synchronous, and `close()`.
 *
 * Stores with the lmdb-js API also take its options, and expose `db` and `durable(write)`. Their
 * modules export the library's own `open` too.
 */
export const PEERS = {
  sluicedb: { module: './sluicedb.js' },
  'sluicedb-without-history': { module: './sluicedb-without-history.js' },
  'lmdb-js': { module: './lmdb.js' },
  'classic-level': { module: './classic-level.js', install: 'classic-level' },
  'better-sqlite3': { module: './sqlite.js', install: 'better-sqlite3' },
  'rocksdb-js': { module: './rocksdb.js', install: ROCKSDB_BINARY },
  'bare-loop': { module: './bare-loop.js', writeOnly: true },
  'bare-async-loop': { module: './bare-async-loop.js', writeOnly: true },
};

export const SUBJECT = 'sluicedb';
export const BASELINE = 'lmdb-js';

/** Loads one peer and no other, so that a process pays for its own peer alone. */
export function loadPeer(name) {
  return import(PEERS[name].module);
}

export async function openStore({ peer, directory, options }) {
  return (await loadPeer(peer)).openStore(directory, options);
}
