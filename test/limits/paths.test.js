import { chmodSync, chownSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { open } from '../../dist/index.js';
import { windows } from '../support/platforms.js';
import { runProcess } from '../support/processes.js';
import { openAt, reopen, scratchDirectory, storePath, withCode } from '../support/stores.js';

const NOBODY = 65534;
const isRoot = process.getuid?.() === 0;

const everythingIn = (path) => [
  path,
  ...readdirSync(path, { recursive: true }).map((name) => join(path, name)),
];

test.for(['with some spaces', 'café/ñandú 日本語 🙂', '100% #1 [a]/data file.db'])(
  'a store at "%s" is written, checkpointed by the worker and reopened',
  async (name) => {
    const db = openAt(storePath(name));
    const value = 'x'.repeat(500_000);
    await db.put('key', value);
    expect((await reopen(db)).get('key')).toBe(value);
  },
);

// The type matters only on Windows, where a junction is the link that needs no privilege.
describe('symbolic links', () => {
  test.for(['store', 'store.mdb'])(
    'to %s lead another process to the same journal',
    { tags: 'slow' },
    async (name) => {
      const path = storePath(name);
      const db = openAt(path);
      await db.put('here', 1);
      const [direct, parent] = [storePath('link'), storePath('parent')];
      symlinkSync(path, direct);
      symlinkSync(dirname(path), parent, 'junction');
      for (const link of [direct, join(parent, name)]) {
        await runProcess(({ open }, link) => {
          const db = open(link);
          db.putSync('here', db.get('here') + 1);
          // This skips the exit listeners, which would empty the journal.
          process.reallyExit(0);
        }, link);
      }
      expect(db.get('here')).toBe(3);
      expect(readdirSync(dirname(direct))).toEqual(['link']);
    },
  );

  test('to a store that is not there yet create it at their target', async () => {
    const [link, target] = [storePath('link'), storePath('target')];
    symlinkSync(target, link, 'junction');
    await openAt(link).put('key', 1);
    expect(openAt(target).get('key')).toBe(1);
  });

  test('in a loop are refused', () => {
    const link = storePath('loop');
    symlinkSync(link, link, 'junction');
    expect(() => open(link)).toThrow(withCode('SLUICE_IO', /ELOOP/));
  });
});

/** Runs as a user whom permissions bind. Root changes user only once the library is loaded. */
function tryAsUser(path, options) {
  return runProcess(
    async ({ open }, { path, options, user }) => {
      if (process.getuid() === 0) {
        process.setgid(user);
        process.setuid(user);
      }
      try {
        const db = open(path, options);
        if (!options.readOnly) await db.put('new', 1);
        console.log(db.getKeys().asArray.join());
        await db.close();
      } catch (error) {
        console.log(error.code, error.message);
      }
    },
    { path, options, user: NOBODY },
  );
}

function makeReadOnly(directory) {
  const paths = everythingIn(directory);
  for (const path of paths) chmodSync(path, statSync(path).isDirectory() ? 0o555 : 0o444);
  onTestFinished(() => paths.forEach((path) => chmodSync(path, 0o755)));
}

async function closedStore() {
  const db = open(join(scratchDirectory(), 'store'));
  await db.put('folded', 1);
  await db.close();
  return db.path;
}

describe.skipIf(windows.hasNoFileModes)('a read-only directory', () => {
  test(
    'opens with readOnly, journal included, and refuses a writer',
    { tags: 'slow' },
    async () => {
      const path = await closedStore();
      await runProcess(({ open }, path) => {
        open(path).putSync('journalled', 1);
        // This skips the exit listeners, which would empty the journal.
        process.reallyExit(0);
      }, path);
      makeReadOnly(dirname(path));
      expect(await tryAsUser(path, { readOnly: true })).toBe('folded,journalled');
      expect(await tryAsUser(path, {})).toMatch(/^SLUICE_IO .*(EACCES|Permission denied)/);
    },
  );

  test('opens with nothing in it but the data file', { tags: 'slow' }, async () => {
    const path = await closedStore();
    for (const name of ['data.mdb-sluice', 'lock.mdb'])
      rmSync(join(path, name), { recursive: true });
    makeReadOnly(dirname(path));
    expect(await tryAsUser(path, { readOnly: true })).toBe('folded');
    expect(readdirSync(path)).toEqual(['data.mdb']);
  });
});

describe.skipIf(windows.hasNoFileModes)('lock files', () => {
  function giveToUser(path) {
    if (isRoot) for (const each of everythingIn(dirname(path))) chownSync(each, NOBODY, NOBODY);
  }

  test('that a writer cannot write make it fail, rather than go without the lock', async () => {
    const path = await closedStore();
    giveToUser(path);
    chmodSync(join(path, 'data.mdb-sluice', 'writer.lock'), 0o444);
    expect(await tryAsUser(path, {})).toMatch(/^SLUICE_IO .*EACCES.*writer\.lock/);
  });

  test.runIf(isRoot)(
    'that root makes while it reads a store go to its owner',
    { tags: 'slow' },
    async () => {
      const path = await closedStore();
      const folder = join(path, 'data.mdb-sluice');
      for (const name of readdirSync(folder))
        if (/lock|turn/.test(name)) rmSync(join(folder, name));
      giveToUser(path);
      await open(path, { readOnly: true }).close();
      expect(await tryAsUser(path, {})).toBe('folded,new');
    },
  );
});

test('a path below a file is refused', () => {
  const directory = scratchDirectory();
  openAt(join(directory, 'store'));
  expect(() => open(join(directory, 'store', 'lock.mdb', 'below'))).toThrow(
    withCode('SLUICE_IO', /ENOTDIR|ENOENT/),
  );
});
