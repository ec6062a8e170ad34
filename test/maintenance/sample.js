import { createHash } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { realDisk } from '../../build/journal/disk.js';
import { entriesOf, fill, withStore } from '../support/data-files.js';
import { storePath, tuning } from '../support/stores.js';

export const SAMPLE_ENTRIES = 2000 + 300 + 600 + 50 + 2;

/** A store with a database of each kind, none of which can be read without its settings. */
export async function makeSample(options, path = storePath()) {
  await withStore(path, options, async (root) => {
    await fill(root, 2000);
    const records = root.openDB('records', {
      compression: true,
      useVersions: true,
      sharedStructuresKey: Symbol.for('structures'),
    });
    await fill(records, 300, (i) => ({ id: i, text: `${i}`.repeat(i * 10) }));
    const sets = root.openDB('sets', { dupSort: true, encoding: 'ordered-binary' });
    for (let i = 0; i < 600; i++) sets.put(i < 500 ? 'many' : i % 10, `member ${i}`);
    await fill(root.openDB('numbers', { keyEncoding: 'uint32', encoding: 'json' }), 50);
    const sessions = root.openDB('sessions', { expiry: true });
    sessions.put('long', 1, { ttl: 1e9 });
    await sessions.put('forever', 2);
    root.openDB('empty');
  });
  return path;
}

/** Everything in a store, read with no options but those given. */
export function contentOf(path, options) {
  return withStore(path, { readOnly: true, ...options }, (root) => {
    const names = root.getStats().databases;
    const named = names.map((name) => [name, entriesOf(root.openDB(name))]);
    return { root: entriesOf(root), ...Object.fromEntries(named) };
  });
}

/** A copy of the store as a crash after `work` would leave it, with those writes in its journal. */
export async function crashAfter(path, options, work) {
  const copy = storePath();
  const noCheckpoints = tuning({ idleDelay: 60_000, disk: realDisk });
  await withStore(path, { ...options, ...noCheckpoints }, async (root) => {
    await work(root);
    cpSync(path, copy, { recursive: true });
  });
  return copy;
}

export function filesUnder(path) {
  const names = readdirSync(path, { recursive: true }).sort();
  return names.map((name) => join(path, name)).filter((file) => statSync(file).isFile());
}

export const digestsOf = (path) =>
  filesUnder(path).map((file) => [
    file,
    createHash('sha1').update(readFileSync(file)).digest('hex'),
  ]);

export const segmentOf = (path) => filesUnder(path).find((file) => file.endsWith('.segment'));
export const stateOf = (path) => join(path, 'data.mdb-sluice', 'state');
