import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { dataFile, fill, withLmdb, withStore } from '../support/data-files.js';
import { ENTRY } from '../support/processes.js';
import { scratchDirectory, storePath, withCode } from '../support/stores.js';

const UNSHARE = ['--mount', '--map-root-user'];
const mayMount = spawnSync('unshare', [...UNSHARE, 'true']).status === 0;

/** Runs `main(sluicedb, argument)` in a process that alone sees these mounts, and returns its result. */
function withMounts(mounts, main, argument) {
  const source = `
    import * as sluicedb from ${JSON.stringify(ENTRY)};
    import { execFileSync } from 'node:child_process';
    for (const mount of ${JSON.stringify(mounts)}) execFileSync('mount', mount);
    const warnings = [];
    process.emitWarning = ({ code }) => warnings.push(code);
    const result = await (${main})(sluicedb, ${JSON.stringify(argument)})
      .catch(({ code, message }) => ({ code, message }));
    console.log(JSON.stringify({ result, warnings }));`;
  const command = [...UNSHARE, process.execPath, '--input-type=module', '-e', source];
  const { status, signal, stdout, stderr } = spawnSync('unshare', command, { encoding: 'utf8' });
  // The engine prints its own failed writes.
  expect({ status, signal }, stderr).toEqual({ status: 0, signal: null });
  return JSON.parse(stdout);
}

async function openTwice({ open }, { path, readOnly }) {
  await open(path, { readOnly }).close();
  const db = open(path, { readOnly });
  const value = db.get(0);
  await db.close();
  return value;
}

async function closedStore(use = withStore) {
  const path = storePath();
  await use(path, {}, (db) => fill(db, 1));
  return path;
}

describe.runIf(mayMount)('with only the data file mounted', () => {
  test.for([
    [false, ['SLUICE_SEPARATE_MOUNTS']],
    [true, []],
  ])('an open with readOnly %s warns of %j', async ([readOnly, warnings]) => {
    const path = scratchDirectory();
    writeFileSync(dataFile(path), '');
    const mounts = [['--bind', dataFile(await closedStore()), dataFile(path)]];
    expect(withMounts(mounts, openTwice, { path, readOnly })).toEqual({
      result: 'value 0',
      warnings,
    });
  });
});

describe.runIf(mayMount)('with the directory mounted', () => {
  test('there is no warning', async () => {
    const path = scratchDirectory();
    const mounts = [['--bind', await closedStore(), path]];
    expect(withMounts(mounts, openTwice, { path })).toEqual({ result: 'value 0', warnings: [] });
  });
});

describe.runIf(mayMount)('a read-only file system', () => {
  const named = withCode('SLUICE_READ_ONLY', /file system is read-only.*readOnly: true/);
  const readOnlyMount = (path) => [['--bind', '-o', 'ro', path, path]];

  test.for([
    ['sluicedb', withStore],
    ['lmdb-js', withLmdb],
  ])('under a store of %s is named, and opens with readOnly', async ([, use]) => {
    const path = await closedStore(use);
    const mounts = readOnlyMount(dirname(path));
    expect(withMounts(mounts, openTwice, { path }).result).toEqual(named);
    expect(withMounts(mounts, openTwice, { path, readOnly: true }).result).toBe('value 0');
  });

  test('under the data file alone is named', async () => {
    const path = await closedStore();
    expect(withMounts(readOnlyMount(dataFile(path)), openTwice, { path }).result).toEqual(named);
  });

  test.for(['new', 'deep/down/new', 'new.mdb'])('is named for a store at %s', (name) => {
    const top = scratchDirectory();
    const { result } = withMounts(readOnlyMount(top), openTwice, { path: join(top, name) });
    expect(result).toEqual(named);
  });
});

describe.runIf(mayMount)('a backup to a disk that fills up', () => {
  test.for([false, true])(
    'rejects and leaves nothing, or is whole (compact %s)',
    async (compact) => {
      const [path, disk] = [await closedStore(), join(scratchDirectory(), 'disk')];
      mkdirSync(disk);
      const tryEachSize = async ({ open }, { path, disk, compact }) => {
        const fs = process.getBuiltinModule('node:fs');
        const db = open(path);
        await db.put('large', 'x'.repeat(20_000));
        const outcomes = [];
        for (let free = 0; outcomes.at(-1) !== 'whole'; free += 4096) {
          fs.writeFileSync(`${disk}/filler`, Buffer.alloc(2 ** 20 - free));
          const error = await db.backup(`${disk}/copy.mdb`, compact).catch((error) => error);
          fs.unlinkSync(`${disk}/filler`);
          if (error) outcomes.push([error.code, ...fs.readdirSync(disk)].join(' '));
          else outcomes.push(open(`${disk}/copy.mdb`).getCount() === 2 ? 'whole' : 'short');
        }
        await db.close();
        return [...new Set(outcomes)];
      };
      const mounts = [['-t', 'tmpfs', '-o', 'size=1m', 'tmpfs', disk]];
      const { result } = withMounts(mounts, tryEachSize, { path, disk, compact });
      expect(result).toEqual(['SLUICE_IO', 'whole']);
    },
  );
});
