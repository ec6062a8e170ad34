/* global load, pause */
import { spawnSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { launchEnvironment } from '../../build/base/launch.js';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { FileLock } from '../../build/locks/file-lock.js';
import { verify } from '../../dist/index.js';
import { copyPackage } from '../support/package-copy.js';
import { outputOf } from '../support/processes.js';
import { openAt, openFresh, scratchDirectory, storePath, withCode } from '../support/stores.js';
import { keysAfterLeaving, sourceOf, startProgram, upTo } from './programs.js';

const SLOW = { tags: 'slow' };
const onLinux = test.runIf(process.platform === 'linux');

/** Runs a shell command, such as `ulimit`, and then the program. */
function runLimited(command, main, argument) {
  const node = [process.execPath, '-e', sourceOf(main, argument)];
  const options = { encoding: 'utf8', timeout: 50_000, killSignal: 'SIGKILL' };
  const run = spawnSync('sh', ['-c', `${command}; exec "$@"`, 'sh', ...node], options);
  expect([run.status, run.stderr]).toEqual([0, '']);
  return run.stdout.trim();
}

/** Needs background checkpoints, back-pressure, a backup and a large fold. Prints how many workers ran. */
async function needWorker(path) {
  let workers = 0;
  process.on('worker', () => workers++);
  const db = load().open(path, { [Symbol.for('sluicedb.tuning')]: { segmentSize: 100_000 } });
  for (let i = 0; i < 10; i++) db.putSync(i, 'x'.repeat(100_000));
  await db.backup(`${path}-copy`);
  await db.put(10, 'x'.repeat(1_400_000));
  await db.close();
  console.log(String(workers));
}

describe('the stores of a thread', () => {
  onLinux.for(['close', 'exit'])(
    'fit 120 into 1,024 descriptors and 200 MiB, until their %s',
    SLOW,
    async (ending) => {
      const directory = scratchDirectory();
      const main = async ({ directory, ending }) => {
        let workers = 0;
        process.on('worker', () => workers++);
        const stores = Array.from({ length: 120 }, (_, i) => load().open(`${directory}/${i}`));
        await Promise.all(stores.map((db) => db.put('first', 1)));
        const first = stores.map(({ path }) => `${path}/data.mdb-sluice/0000000001.segment`);
        while (first.some(require('node:fs').existsSync)) await pause(200);
        await Promise.all(stores.map((db) => db.put('second', 1)));
        process.on('exit', () => console.log(JSON.stringify([workers, process.resourceUsage()])));
        if (ending === 'exit') process.exit(0);
        await Promise.all(stores.map((db) => db.close()));
      };
      const [workers, usage] = JSON.parse(
        runLimited('ulimit -n 1024', main, { directory, ending }),
      );
      expect(workers).toBeLessThanOrEqual(4);
      expect(usage.maxRSS).toBeLessThan(200 * 1024);
      expect(await keysAfterLeaving(join(directory, '119'))).toEqual(['first', 'second']);
    },
  );

  test('go on while more of them than there can be workers wait for a lock', async () => {
    const blocked = upTo(6).map(() => openFresh());
    const locks = blocked.map(({ path }) => {
      const folder = openFolder({ location: { path, singleFile: false }, engine: {} });
      return new FileLock(folder, 'checkpoint');
    });
    expect(locks.every((lock) => lock.tryAcquire())).toBe(true);
    const copies = blocked.map((db) => db.backup(storePath()));
    const closings = blocked.map((db) => db.put('key', 1).then(() => db.close()));
    const free = openFresh();
    await free.put('key', 'x'.repeat(1_400_000));
    await free.backup(storePath());
    await free.close();
    for (const lock of locks) lock.close();
    await Promise.all([...copies, ...closings]);
    expect(await keysAfterLeaving(blocked[5].path)).toEqual(['key']);
  });

  test('go on while one job is stuck half way', SLOW, async () => {
    const [stuck, free] = [openFresh(), openFresh()];
    const folder = openFolder({ location: { path: stuck.path, singleFile: false }, engine: {} });
    const lock = new FileLock(folder, 'tree');
    expect(lock.tryAcquire()).toBe(true);
    const copy = stuck.backup(storePath(), true);
    await free.put('key', 'x'.repeat(1_400_000));
    await free.close();
    lock.close();
    await copy;
    expect(await keysAfterLeaving(free.path)).toEqual(['key']);
  });
});

test('a large write starts the worker before close() needs it, and a small one never', async () => {
  const output = await outputOf(
    startProgram(async (path) => {
      const counts = [];
      let workers = 0;
      process.on('worker', () => workers++);
      for (const size of [1000, 1_400_000]) {
        const db = load().open(path, { [Symbol.for('sluicedb.tuning')]: { idleDelay: 1e8 } });
        await db.put('key', 'x'.repeat(size));
        counts.push(workers);
        await db.close();
        counts.push(workers);
      }
      console.log(counts.join());
    }, storePath()),
  );
  expect(output).toBe('0,0,1,1');
});

describe('jobs run on the calling thread', SLOW, () => {
  onLinux('where the address space has no room for a worker', async () => {
    const path = storePath();
    expect(runLimited('ulimit -v 2300000', needWorker, path)).toBe('0');
    expect(await keysAfterLeaving(path)).toEqual(upTo(11));
  });

  test('with one warning, if the worker fails as it starts', async () => {
    const [path, { run, fileOf }] = [storePath(), copyPackage()];
    writeFileSync(fileOf('worker.cjs'), 'throw new Error("spoilt")');
    const { code, stderr } = await run(needWorker, path).finished;
    expect([code, stderr.match(/No worker can start/g)]).toEqual([0, ['No worker can start']]);
    expect(await keysAfterLeaving(path)).toEqual(upTo(11));
    expect(await keysAfterLeaving(`${path}-copy`)).toEqual(upTo(10));
  });
});

test('a copy without its scripts refuses writers and maintenance, and reads', SLOW, async () => {
  const db = openFresh();
  await db.put('key', 'value');
  const { run, fileOf } = copyPackage();
  for (const name of ['worker.cjs', 'maintenance.js']) rmSync(fileOf(name));
  const child = run(async (path) => {
    const { open, verify } = load();
    const refusal = ({ code, message }) => `${code} ${/as external/.test(message)}`;
    console.log(await (async () => open(path))().catch(refusal));
    console.log(await verify(path).catch(refusal));
    console.log(open(path, { readOnly: true }).get('key'));
  }, db.path);
  const refusal = 'SLUICE_INCOMPLETE_INSTALL true';
  expect((await outputOf(child)).split(/\r?\n/)).toEqual([refusal, refusal, 'value']);
});

describe('the preloads of the program', () => {
  const stubEnv = (name, value) => {
    vi.stubEnv(name, value);
    onTestFinished(() => vi.unstubAllEnvs());
  };

  test('run neither in the worker nor in the maintenance process', SLOW, async () => {
    const agent = join(scratchDirectory(), 'agent.cjs');
    writeFileSync(agent, 'throw new Error("the agent ran")');
    stubEnv('NODE_OPTIONS', `--require ${JSON.stringify(agent)}`);
    const warned = vi.spyOn(process, 'emitWarning');
    const db = openFresh();
    await db.put('key', 'x'.repeat(1_400_000));
    await db.close();
    expect(await verify(db.path)).toEqual({ ok: true, entries: 1, problems: [] });
    expect(warned).not.toHaveBeenCalled();
  });

  test('are dropped with its other flags, apart from those that find modules', () => {
    stubEnv(
      'NODE_OPTIONS',
      '--inspect-brk -r agent --require "/my app/.pnp.cjs" --import=x.mjs --preserve-symlinks ' +
        '--experimental-loader=file:///app/.pnp.loader.mjs --max-old-space-size=99',
    );
    const kept =
      '--require "/my app/.pnp.cjs" --preserve-symlinks ' +
      '--experimental-loader "file:///app/.pnp.loader.mjs"';
    expect(launchEnvironment('thread').NODE_OPTIONS).toBe(kept);
    expect(launchEnvironment('process').NODE_OPTIONS).toBe(`${kept} --max-old-space-size=99`);
  });
});

test('a maintenance process that never starts is an error, and no damage', SLOW, async () => {
  const db = openAt(storePath());
  const { execPath } = process;
  process.execPath = join(db.path, 'no such program');
  const missing = verify(db.path);
  process.execPath = execPath;
  await expect(missing).rejects.toThrow(withCode('SLUICE_IO', /Cannot start/));

  const { run, fileOf } = copyPackage();
  writeFileSync(fileOf('maintenance.js'), 'process.exit(3)');
  const child = run(
    (path) =>
      load()
        .verify(path)
        .catch(({ message }) => console.log(message)),
    db.path,
  );
  expect(await outputOf(child)).toMatch(/^Cannot start .* ended with code 3/);
});
