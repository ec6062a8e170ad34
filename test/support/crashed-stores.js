import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { open } from '../../dist/index.js';
import { storePath, tuning } from './stores.js';

/** For tests that make thousands of stores: the engine's flushes cost nothing in memory. */
export const FAST_SCRATCH =
  process.platform === 'linux' && existsSync('/dev/shm') ? '/dev/shm' : tmpdir();

/** Like `storePath`, under {@link FAST_SCRATCH}. */
export function memoryPath() {
  const directory = mkdtempSync(join(FAST_SCRATCH, 'sluicedb-test-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return join(directory, 'store');
}

/** The paths of a store's files. */
export function filesAt(path) {
  const data = join(path, 'data.mdb');
  const folder = `${data}-sluice`;
  const segments = () =>
    readdirSync(folder)
      .filter((name) => name.endsWith('.segment'))
      .map((name) => join(folder, name));
  return { path, data, folder, state: join(folder, 'state'), segments };
}

export function copyStore(path) {
  const copy = storePath();
  cpSync(path, copy, { recursive: true });
  return filesAt(copy);
}

/** A store as a crash after `write(db)` would leave it, with no checkpoint since its last close. */
export async function crashedStore(write, options = {}, path = storePath()) {
  // Checkpoints that fail leave their segments, so that the journal can have several.
  let frozen = false;
  const create = (file, mode) => {
    if (frozen && file.endsWith('state.new')) throw new Error('no checkpoint yet');
    return realDisk.create(file, mode);
  };
  const { segmentSize, ...rest } = options;
  const disk = { ...realDisk, create };
  const db = open(path, { ...rest, ...tuning({ segmentSize, idleDelay: 1e9, disk }) });
  try {
    frozen = true;
    await write(db);
    return copyStore(path);
  } finally {
    frozen = false;
    await db.close();
  }
}

/** The names and bytes of the state and the segments, to show that nothing has touched them. */
export function journalOf(folder) {
  const names = readdirSync(folder).filter((name) => /^state$|\.segment$/.test(name));
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(folder, name), 'hex')]));
}

/** Whether a segment of the database's store has this text. */
export const journalHolds = ({ path }, text) =>
  filesAt(path)
    .segments()
    .some((segment) => readFileSync(segment).includes(text));
