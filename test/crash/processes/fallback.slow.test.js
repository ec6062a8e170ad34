import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { open } from '../../../dist/index.js';
import { ENTRY, nextMessage, outputOf, runProcess, startProcess } from '../../support/processes.js';
import { openAt, storePath, withCode } from '../../support/stores.js';
import { startRole } from './actors.js';
import { audit, openBank } from './bank.js';

const PRELOAD = fileURLToPath(new URL('./no-file-locks.cjs', import.meta.url));
const WITHOUT_LOCKS = { env: { ...process.env, NODE_OPTIONS: `--require "${PRELOAD}"` } };

/** Opens the store when told to, writes, reports how that went, and stays until it is killed. */
async function startHolder(path, options) {
  const child = startProcess(
    async ({ open }, path) => {
      process.on('message', () => {
        try {
          open(path).putSync(process.pid, 'here');
          process.send('opened');
        } catch (error) {
          process.send(error.code);
        }
      });
      process.send('ready');
    },
    path,
    [],
    options,
  );
  await nextMessage(child);
  const tryOpen = () => child.send('open') && nextMessage(child);
  const die = () => child.kill('SIGKILL') && child.finished;
  return { pid: child.pid, tryOpen, die };
}

describe.runIf(process.platform === 'linux')('without the lock library', () => {
  test('one opener writes, checkpoints and closes', async () => {
    const path = storePath();
    await outputOf(startRole('clerk', { path, clerk: 0, clerks: 1, rounds: 150 }, WITHOUT_LOCKS));
    expect(existsSync(`${path}/data.mdb-sluice/writer.lock`)).toBe(false);
    const bank = openBank(path);
    expect(audit(bank)).toEqual({ 0: 150 });
    await bank.db.close();
  });

  test('a second process is refused until the first has died', async () => {
    const path = storePath();
    const [first, second] = await Promise.all([1, 2].map(() => startHolder(path, WITHOUT_LOCKS)));
    expect(await first.tryOpen()).toBe('opened');
    expect(await second.tryOpen()).toBe('SLUICE_IN_USE');
    await first.die();
    expect(await second.tryOpen()).toBe('opened');
    await second.die();
    expect(openAt(path).getCount()).toBe(2);
  });

  test('a second thread is refused, and the same thread may open again', async () => {
    const output = await runProcess(
      async ({ open }, { path, entry }) => {
        await open(path).close();
        const reader = open(path, { readOnly: true });
        await open(path).put('key', 'value');
        const source = `require(${JSON.stringify(entry)}).open(${JSON.stringify(path)})`;
        const { Worker } = require('node:worker_threads');
        const worker = new Worker(source, { eval: true, execArgv: [] });
        const error = await new Promise((resolve) =>
          worker.on('error', resolve).on('exit', resolve),
        );
        console.log(reader.get('key'), error.code, error.message);
      },
      { path: storePath(), entry: fileURLToPath(ENTRY) },
      [],
      WITHOUT_LOCKS,
    );
    expect(output).toMatch(/^value SLUICE_IN_USE .*fs-native-extensions did not load/);
  });

  test('openers with and without file locks refuse each other, while they live', async () => {
    const path = storePath();
    const [locking, lockless] = await Promise.all([
      startHolder(path),
      startHolder(path, WITHOUT_LOCKS),
    ]);
    expect(await locking.tryOpen()).toBe('opened');
    expect(await lockless.tryOpen()).toBe('SLUICE_IN_USE');
    const beside = open(path);
    await beside.put('key', 'value');
    await beside.close();
    await locking.die();

    expect(await lockless.tryOpen()).toBe('opened');
    expect(() => open(path)).toThrow(withCode('SLUICE_IN_USE', /no file locks/));
    await lockless.die();
    expect(openAt(path).getCount()).toBe(3);
  });

  test('of several that open at the same moment, at most one gets in', async () => {
    const path = storePath();
    const kinds = [WITHOUT_LOCKS, WITHOUT_LOCKS, WITHOUT_LOCKS, undefined];
    const holders = await Promise.all(kinds.map((options) => startHolder(path, options)));
    const results = await Promise.all(holders.map((holder) => holder.tryOpen()));
    expect([[], ['opened']]).toContainEqual(results.filter((each) => each !== 'SLUICE_IN_USE'));
  });
});
