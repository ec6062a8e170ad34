import { readdirSync } from 'node:fs';
import { join } from 'node:path';

export const txnIdOf = (db) => db.getStats().lastTxnId;

/** The next `count` changes of a watcher, which goes on. */
export async function nextChanges(changes, count) {
  const taken = [];
  while (taken.length < count) {
    const { done, value } = await changes.next();
    if (done) break;
    taken.push(value);
  }
  return taken;
}

/** The changes after a commit, up to the one to the key `end`, which this puts and leaves out. */
export async function changesAfter(db, after, range) {
  const changes = db.watch(range, { after });
  await db.put('end', txnIdOf(db));
  const last = txnIdOf(db);
  const taken = [];
  for await (const change of changes) {
    if (change.txnId === last) break;
    taken.push(change);
  }
  return taken;
}

export function historyFiles(path) {
  const folder = join(path, 'data.mdb-sluice');
  const names = readdirSync(folder).filter((name) => name.endsWith('.history'));
  return names.sort().map((name) => join(folder, name));
}
