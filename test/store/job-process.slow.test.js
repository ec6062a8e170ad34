/* global load, openSpent */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { FileLock } from '../../build/locks/file-lock.js';
import { verify } from '../../dist/index.js';
import { copyPackage } from '../support/package-copy.js';
import { nextMessage, outputOf } from '../support/processes.js';
import { openAt, storePath } from '../support/stores.js';

const OPTIONS = { encryptionKey: 'a key that no listing may show..' };

/** Gives a program `openSpent`, which opens the store in a process that has no allowance left. */
function start(main, path, { run } = copyPackage()) {
  const program = `(path) => {
    globalThis.openSpent = (options) => {
      const { open } = load();
      require('node:worker_threads').getEnvironmentData('sluicedb leak allowance 1').fill(0);
      return open(path, { ...${JSON.stringify(OPTIONS)}, ...options });
    };
    return (${main})(path);
  }`;
  return run(program, path);
}

function withJobScript(source) {
  const copy = copyPackage();
  writeFileSync(copy.fileOf('job.cjs'), source);
  return copy;
}

test('a short program starts no job process', async () => {
  const main = async (path) => {
    const db = load().open(path, { encryptionKey: 'k'.repeat(32) });
    await db.put('key', 'value');
    await db.backup(`${path}-copy`, true);
    await db.close();
  };
  await outputOf(start(main, storePath(), withJobScript('throw new Error("spoilt")')));
});

test('an opener follows the databases that job processes create and delete', async () => {
  const path = storePath();
  const main = async () => {
    const root = openSpent({ [Symbol.for('sluicedb.tuning')]: { segmentSize: 1000 } });
    for (const dupSort of [false, true]) {
      await root.openDB('table', { create: false })?.drop();
      const table = root.openDB('table', { dupSort });
      // So many segments cannot be sealed without a checkpoint.
      for (let key = 0; key < 8; key++) await table.put(key, String(dupSort).repeat(250));
      console.log(table.getCount(), table.get(0).length);
    }
    await root.close();
  };
  const output = await outputOf(start(main, path));
  expect(output.split(/\s+/).map(Number)).toEqual([8, 1250, 8, 1000]);
  expect(await verify(path, OPTIONS)).toMatchObject({ problems: [] });
});

test('an error in a job process keeps its code, and that of its cause', async () => {
  const main = async (path) => {
    const db = openSpent();
    await db.put('key', 'value');
    await db.backup(`${path}-copy`);
    for (const target of [`${path}-copy`, `${path}/data.mdb/copy`]) {
      await db.backup(target).catch(({ code, cause }) => console.log(code, typeof cause?.code));
    }
  };
  const output = await outputOf(start(main, storePath()));
  expect(output.split(/\r?\n/)).toEqual(['SLUICE_ALREADY_EXISTS undefined', 'SLUICE_IO string']);
});

async function copyAndClose(path) {
  const db = openSpent();
  await db.put('key', 'value');
  await db.backup(`${path}-copy`).catch(({ code }) => console.log(code));
  await db.close().catch(({ code }) => console.log(code));
}

test('jobs run in the process itself, with a warning, if no job process can start', async () => {
  const [path, copy] = [storePath(), withJobScript('throw new Error("spoilt")')];
  const { code, stdout, stderr } = await start(copyAndClose, path, copy).finished;
  expect([code, stdout]).toEqual([0, '']);
  expect(stderr).toMatch(/No job process can start/);
  expect(openAt(`${path}-copy`, OPTIONS).get('key')).toBe('value');
});

test('a job fails, and loses nothing, if its process dies', async () => {
  const [path, copy] = [storePath(), withJobScript('require("node:fs").writeSync(1, ".")')];
  const { stdout } = await start(copyAndClose, path, copy).finished;
  expect(stdout.trim().split(/\r?\n/)).toEqual(['SLUICE_IO', 'SLUICE_CHECKPOINT_FAILED']);
  expect(openAt(path, OPTIONS).get('key')).toBe('value');
});

describe.runIf(process.platform === 'linux')('a job process that waits for a lock', () => {
  const PATIENT = { timeout: 30_000 };

  /** Starts a program whose compact backup cannot finish until `lock` is released. */
  async function stall() {
    const path = storePath();
    const program = start(async (path) => {
      const db = openSpent();
      await db.put('key', 'value');
      process.on('message', async (order) => {
        if (order === 'exit') process.exit();
        await db.backup(`${path}/copy`, true);
        process.disconnect();
      });
      process.send('ready');
    }, path);
    await nextMessage(program);
    const folder = openFolder({ location: { path, singleFile: false }, engine: {} });
    const lock = new FileLock(folder, 'tree');
    onTestFinished(() => lock.close());
    await vi.waitUntil(() => lock.tryAcquire(), PATIENT);
    program.send('copy');
    const drafts = () => readdirSync(path, { recursive: true }).filter((n) => n.includes('.draft'));
    const draft = await vi.waitUntil(() => drafts()[0], PATIENT);
    const pid = Number(/\.(\d+)-/.exec(draft)[1]);
    expect(pid).not.toBe(program.pid);
    return { path, program, folder, lock, drafts, pid };
  }

  test('shows no key, and outlasts the signals that a whole group gets', async () => {
    const { path, program, lock, pid } = await stall();
    for (const name of ['cmdline', 'environ']) {
      expect(readFileSync(`/proc/${pid}/${name}`, 'utf8')).not.toContain(OPTIONS.encryptionKey);
    }
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.kill(pid, signal);
    lock.release();
    await outputOf(program);
    expect(openAt(`${path}/copy`, OPTIONS).get('key')).toBe('value');
  });

  test.for([
    ['exits', (program) => program.send('exit')],
    ['is killed', (program) => program.kill('SIGKILL')],
  ])('lets go of the store and removes its draft when the program %s', async ([, end]) => {
    const { path, program, folder, lock, drafts } = await stall();
    end(program);
    await program.finished;
    await vi.waitUntil(() => !FileLock.isTaken(folder, 'open'), PATIENT);
    expect(drafts()).toEqual([]);
    lock.release();
    expect(openAt(path, OPTIONS).get('key')).toBe('value');
  });
});
