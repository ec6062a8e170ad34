import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { constants } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { openFailure } from '../../build/tree/open-files.js';
import { Tree } from '../../build/tree/tree.js';
import { dataFile, withStore } from '../support/data-files.js';
import { windows } from '../support/platforms.js';
import { runProcess } from '../support/processes.js';
import { scratchDirectory, withCode } from '../support/stores.js';

const TREE = new URL('../../build/tree/tree.js', import.meta.url).href;
const NEW_MOUNT_NAMESPACE = ['--user', '--map-root-user', '--mount'];
const isLinux = process.platform === 'linux';
const hasNamespaces =
  isLinux && spawnSync('unshare', [...NEW_MOUNT_NAMESPACE, 'true']).status === 0;

/** A command that runs `setUp` in a shell, and then `source` with `Tree` and `path` in scope. */
function command(setUp, path, source) {
  const script = `import { Tree } from ${JSON.stringify(TREE)};
    const path = ${JSON.stringify(path)};
    ${source}`;
  const node = [process.execPath, '--input-type=module', '-e', script];
  return ['-c', `${setUp} && exec "$@"`, path, ...node];
}

test('a data file that does not open is refused before the engine meets it', () => {
  const path = scratchDirectory();
  const location = { path, singleFile: false };
  expect(() => new Tree(location, { readOnly: true })).toThrow(withCode('SLUICE_IO', /ENOENT/));
  expect(existsSync(dataFile(path))).toBe(false);
  mkdirSync(dataFile(path));
  expect(() => new Tree(location, {})).toThrow(withCode('SLUICE_IO', /data\.mdb/));
});

test('a tree that only reads finds the pages that another process has added to the file', async () => {
  const path = scratchDirectory();
  await withStore(path, {}, (db) => db.put('first', 1));
  const tree = new Tree({ path, singleFile: false }, { readOnly: true });
  onTestFinished(() => tree.close());
  // Too little for the engine to map the file again.
  await runProcess(async ({ open }, path) => {
    const db = open(path);
    for (let key = 0; key < 1000; key++) db.put(key, 'x'.repeat(500));
    await db.openDB('added').put('key', 1);
    await db.close();
  }, path);
  expect([...tree.listTables(tree.read()).keys()]).toEqual(['added']);
});

test.runIf(hasNamespaces)('a read-only file system is named, and can be read', () => {
  const path = scratchDirectory();
  new Tree({ path, singleFile: false }, {}).close();
  const source = `const location = { path, singleFile: false };
    new Tree(location, { readOnly: true }).close();
    try { new Tree(location, {}); } catch (error) { console.log(error.code, error.message); }`;
  const shell = command('mount --bind -o ro "$0" "$0"', path, source);
  const result = spawnSync('unshare', [...NEW_MOUNT_NAMESPACE, 'sh', ...shell], {
    encoding: 'utf8',
  });
  expect(result.stderr + result.stdout).toMatch(/^SLUICE_READ_ONLY .* file system is read-only/);
});

test.runIf(hasNamespaces)('a new store on a full disk is refused, again and again', () => {
  const source = `for (let i = 0; i < 2; i++) {
      try { new Tree({ path, singleFile: false }, {}); } catch (error) { console.log(error.code); }
    }`;
  const setUp = 'mount -t tmpfs -o size=64k none "$0" && head -c 65536 /dev/zero > "$0/filler"';
  const shell = command(setUp, scratchDirectory(), source);
  const result = spawnSync('unshare', [...NEW_MOUNT_NAMESPACE, 'sh', ...shell], {
    encoding: 'utf8',
  });
  expect(result.stderr + result.stdout).toBe('SLUICE_IO\nSLUICE_IO\n');
});

test.skipIf(windows.hasNoErrno)('semaphores that macOS refuses are named', () => {
  const location = { path: 'store', singleFile: false };
  const cause = Object.assign(new Error('Operation not permitted: Attempting to setup locks'), {
    code: constants.errno.EPERM,
  });
  expect(openFailure(location, cause, 'darwin')).toEqual(withCode('SLUICE_IO', /System V semaph/));
  expect(openFailure(location, cause, 'linux').message).not.toMatch(/semaphores/);
});

test.runIf(isLinux)('twenty files open in an address space of 2 GB', () => {
  const source = `const trees = Array.from({ length: 20 }, (_, i) =>
      new Tree({ path: path + '/' + i, singleFile: true }, {}));
    console.log(trees.length);`;
  const shell = command('ulimit -v 2000000', scratchDirectory(), source);
  const { stdout, stderr } = spawnSync('sh', shell, { encoding: 'utf8' });
  expect(stderr + stdout).toBe('20\n');
});
