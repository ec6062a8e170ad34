/* global load, thread, ready, forever, pause */
import { existsSync, readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { FileLock } from '../../build/locks/file-lock.js';
import { nextMessage, outputOf } from '../support/processes.js';
import { openAt, scratchDirectory, storePath } from '../support/stores.js';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { keysAfterLeaving, startProgram, upTo } from './programs.js';

const SLOW = { tags: 'slow' };
const run = (main, argument, options) => outputOf(startProgram(main, argument, options));

function holdLock(path, name) {
  const folder = openFolder({ location: { path, singleFile: false }, engine: {} });
  const lock = new FileLock(folder, name);
  expect(lock.tryAcquire()).toBe(true);
  return lock;
}

describe('lmdb-js finds every write, and may write on,', () => {
  test('after process.exit()', async () => {
    const path = storePath();
    await run(async (path) => {
      const db = load().open(path);
      await db.put('awaited', 1);
      db.put('queued', 1);
      process.exit(0);
    }, path);
    expect(await keysAfterLeaving(path)).toEqual(['awaited', 'queued']);
  });

  test('after an uncaught exception', SLOW, async () => {
    const path = storePath();
    const { code } = await startProgram(async (path) => {
      await load().open(path).put('key', 1);
      throw new Error('a bug in the program');
    }, path).finished;
    expect([code, await keysAfterLeaving(path)]).toEqual([1, ['key']]);
  });

  test.for([{}, { encryptionKey: 'k'.repeat(32) }])(
    'after an exit in the middle of checkpoints and a backup: %o',
    SLOW,
    async (options) => {
      const path = storePath();
      await run(
        async ({ path, options }) => {
          const tuning = { [Symbol.for('sluicedb.tuning')]: { segmentSize: 20_000 } };
          const db = load().open(path, { ...options, ...tuning });
          for (let i = 0; i < 300; i++) await db.put(i, 'x'.repeat(5000));
          db.backup(`${path}-copy`, true);
          await pause(5);
          process.exit(0);
        },
        { path, options },
      );
      expect(await keysAfterLeaving(path, options)).toEqual(upTo(300));
    },
  );

  test('after exit listeners that write, open a store or exit', SLOW, async () => {
    const [path, other] = [storePath(), storePath()];
    await run(
      async ({ path, other }) => {
        process.on('exit', () => db.putSync('earlier', 1));
        const db = load().open(path);
        process.on('exit', () => db.put('later', 1));
        await db.put('awaited', 1);
        process.on('exit', () => {
          db.put('last', 1);
          load().open(other).put('opened', 1);
        });
        process.exit(0);
      },
      { path, other },
    );
    expect(await keysAfterLeaving(path)).toEqual(['awaited', 'earlier', 'last', 'later']);
    expect(await keysAfterLeaving(other)).toEqual(['opened']);

    const cutShort = storePath();
    await run((path) => {
      process.on('exit', () => {
        db.putSync('listener', 1);
        process.exit(0);
      });
      const db = load().open(path);
      db.put('queued', 1);
    }, cutShort);
    expect(await keysAfterLeaving(cutShort)).toEqual(['listener', 'queued']);
  });

  test('after several processes exit at the same time', SLOW, async () => {
    const path = storePath();
    const children = upTo(4).map((id) =>
      startProgram(
        async ({ path, id }) => {
          const db = load().open(path);
          process.once('message', () => {
            for (let i = 0; i < 500; i++) db.put(id * 500 + i, 'x'.repeat(200));
            process.exit(0);
          });
          process.send('ready');
        },
        { path, id },
      ),
    );
    await Promise.all(children.map(nextMessage));
    for (const child of children) child.send('exit');
    await Promise.all(children.map(outputOf));
    expect(await keysAfterLeaving(path)).toEqual(upTo(2000));
  });

  test('after an exit from a sandbox whose process is a copy, as under Jest', SLOW, async () => {
    const path = storePath();
    const output = await run(
      async ({ path, file }) => {
        const vm = require('node:vm');
        const copy = Object.assign(new (require('node:events'))(), { ...process, _events: {} });
        const globals = { process: copy, Buffer, URL, TextDecoder, TextEncoder, console };
        const parameters = ['module', 'exports', 'require', '__filename', '__dirname'];
        const parsingContext = vm.createContext(globals);
        // As Jest does, it runs each file of the package in the sandbox.
        const loadInside = (name) => {
          const outside = require('node:module').createRequire(name);
          const inside = (id) =>
            id.startsWith('.') ? loadInside(outside.resolve(id)) : outside(id);
          const module = { exports: {} };
          const source = require('node:fs').readFileSync(name, 'utf8');
          const wrapper = vm.compileFunction(source, parameters, { parsingContext });
          wrapper(module, module.exports, inside, name, `${name}/..`);
          return module.exports;
        };
        const tuning = { [Symbol.for('sluicedb.tuning')]: { idleDelay: 20 } };
        const db = loadInside(file).open(path, tuning);
        await db.put('first', 1);
        // Once it is idle, nothing of the real process refers to the sandbox.
        while (process.listenerCount('exit') > 0) await pause(5);
        await db.put('second', 1);
        console.log(String(process.listenerCount('exit') > 0));
        process.exit(0);
      },
      { path, file: fileURLToPath(new URL('../../dist/index.cjs', import.meta.url)) },
    );
    expect([output, await keysAfterLeaving(path)]).toEqual(['true', ['first', 'second']]);
  });
});

/** Each runs in a thread that has stored the key 0, and is still at it when the main thread exits. */
const THREADS = {
  idle: () => (ready(), forever()),
  'suspended in a transaction': (db) =>
    db.transaction(() => (db.put('undone', 1), ready(), forever())),
  'spinning in a transaction': (db) =>
    db.transactionSync(() => {
      db.put('undone', 1);
      for (ready(); ;);
    }),
};

describe.for([
  ['has it open too', true],
  ['has only loaded the library', false],
])('with a store open in threads, where the main thread %s,', SLOW, ([, opens]) => {
  test.for(Object.keys(THREADS))('an exit completes it if a thread is %s', async (name) => {
    const path = storePath();
    await run(
      async ({ path, opens, behaviour }) => {
        const db = opens ? load().open(path) : void load();
        const main = `async (path) => {
          const db = load().open(path, { [Symbol.for('sluicedb.tuning')]: { idleDelay: 1e8 } });
          await db.put(0, 1);
          (${behaviour})(db);
        }`;
        await thread(main, path);
        db?.put(1, 1);
        process.exit(0);
      },
      { path, opens, behaviour: String(THREADS[name]) },
    );
    expect(await keysAfterLeaving(path)).toEqual(opens ? [0, 1] : [0]);
  });

  test('an exit keeps all that busy threads were told of, and lets them add no more', async () => {
    const path = storePath();
    const output = await run(
      async ({ path, opens }) => {
        if (opens) load().open(path);
        else load();
        const counts = new Int32Array(new SharedArrayBuffer(12));
        const write = async ({ path, counts, id }) => {
          const db = load().open(path, { [Symbol.for('sluicedb.tuning')]: { segmentSize: 8000 } });
          for (let i = 0; ; Atomics.store(counts, id, ++i)) {
            if (i === 50) ready();
            if (id === 0) db.putSync([id, i], 'x'.repeat(500));
            else await db.put([id, i], 'x'.repeat(500));
          }
        };
        await Promise.all([0, 1, 2].map((id) => thread(write, { path, counts, id })));
        process.on('exit', () => {
          // Time for the threads to append, if they still could.
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
          console.log(JSON.stringify([...counts]));
        });
        process.exit(0);
      },
      { path, opens },
    );
    const keys = await keysAfterLeaving(path);
    for (const [id, count] of JSON.parse(output).entries()) {
      const own = keys.filter(([writer]) => writer === id).map(([, i]) => i);
      expect(own.slice(0, count)).toEqual(upTo(count));
    }
  });
});

describe('a store that only threads have open is completed', SLOW, () => {
  const WRITE = String(async (path) => {
    const db = load().open(path, { [Symbol.for('sluicedb.tuning')]: { idleDelay: 1e8 } });
    await db.put('key', 1);
    ready();
    await forever();
  });

  test('when they were terminated before a natural exit', async () => {
    const path = storePath();
    await run(
      async ({ path, write }) => {
        load();
        await (await thread(write, path)).terminate();
      },
      { path, write: WRITE },
    );
    expect(await keysAfterLeaving(path)).toEqual(['key']);
  });

  test('when the thread of a thread holds the writer lock', async () => {
    const path = storePath();
    await run(async (path) => {
      load();
      await thread(async (path) => {
        await thread((path) => {
          const db = load().open(path);
          db.putSync('key', 1);
          db.transaction(() => (ready(), forever()));
        }, path);
        ready();
      }, path);
      process.exit(0);
    }, path);
    expect(await keysAfterLeaving(path)).toEqual(['key']);
  });

  test('when the main thread loads the library after them', async () => {
    const path = storePath();
    await run(
      async ({ path, write }) => {
        await thread(write, path);
        const channel = new BroadcastChannel('sluicedb threads 1');
        load();
        channel.onmessage = ({ data }) => data.stores?.length && process.exit(0);
      },
      { path, write: WRITE },
    );
    expect(await keysAfterLeaving(path)).toEqual(['key']);
  });

  test('by the thread itself when it exits, though the main thread never loads the library', async () => {
    const path = storePath();
    await run((path) => {
      thread((path) => {
        load().open(path).put('key', 1);
        process.exit(0);
      }, path);
    }, path);
    expect(await keysAfterLeaving(path)).toEqual(['key']);
  });
});

describe('an exit', SLOW, () => {
  test.for(['writer', 'checkpoint', 'tree'])(
    'leaves the journal to another process that keeps the %s lock',
    async (name) => {
      const path = storePath();
      const child = startProgram(async (path) => {
        const db = load().open(path, { [Symbol.for('sluicedb.tuning')]: { idleDelay: 1e8 } });
        await db.put('key', 1);
        process.once('message', () => process.exit(0)).send('ready');
      }, path);
      await nextMessage(child);
      const lock = holdLock(path, name);
      child.send('exit');
      await outputOf(child).finally(() => lock.close());
      expect(openAt(path).get('key')).toBe(1);
    },
  );

  test(
    'waits for as long as another process keeps the writer lock from what is queued',
    { tags: 'slow' },
    async () => {
      const path = storePath();
      const child = startProgram((path) => {
        const db = load().open(path);
        process.once('message', () => (db.put('key', 1), process.exit(0))).send('ready');
      }, path);
      await nextMessage(child);
      const lock = holdLock(path, 'writer');
      child.send('exit');
      await new Promise((resolve) => setTimeout(resolve, 6000));
      lock.close();
      await outputOf(child);
      expect(openAt(path).get('key')).toBe(1);
    },
  );

  test('lets a listener wait for a write by a thread, and folds that too', async () => {
    const path = storePath();
    await run(async (path) => {
      load();
      const step = new Int32Array(new SharedArrayBuffer(4));
      const advance = () => (Atomics.add(step, 0, 1), Atomics.notify(step, 0));
      process.on('exit', () => (advance(), Atomics.wait(step, 0, 1)));
      await thread(
        ({ path, step }) => {
          const db = load().open(path);
          ready();
          Atomics.wait(step, 0, 0);
          db.putSync('key', 1);
          Atomics.add(step, 0, 1);
          Atomics.notify(step, 0);
          Atomics.wait(step, 0, 2);
        },
        { path, step },
      );
      process.exit(0);
    }, path);
    expect(await keysAfterLeaving(path)).toEqual(['key']);
  });

  test('keeps a thread from opening a store once the last fold has begun', async () => {
    const path = storePath();
    await run(async (path) => {
      load();
      const step = new Int32Array(new SharedArrayBuffer(4));
      await thread(
        ({ path, step }) => {
          const { open } = load();
          ready();
          Atomics.wait(step, 0, 0);
          open(path).putSync('key', 1);
          Atomics.notify(step, 0);
        },
        { path, step },
      );
      // As if the process were slow to end, after the last of the library's steps.
      const { reallyExit } = process;
      process.reallyExit = (code) => {
        Atomics.store(step, 0, 1);
        Atomics.notify(step, 0);
        Atomics.wait(step, 0, 1, 1000);
        reallyExit(code);
      };
      process.exit(0);
    }, path);
    expect(existsSync(path)).toBe(false);
  });

  test('neither complains of a store that was deleted, nor makes it again', async () => {
    const [own, theirs] = [storePath(), storePath()];
    await run(
      async ({ own, theirs }) => {
        const options = { [Symbol.for('sluicedb.tuning')]: { idleDelay: 1e8 } };
        await load().open(own, options).put('key', 1);
        const worker = await thread(async (path) => {
          await load().open(path).put('key', 1);
          ready();
          await forever();
        }, theirs);
        await worker.terminate();
        for (const path of [own, theirs]) require('node:fs').rmSync(path, { recursive: true });
        process.exit(0);
      },
      { own, theirs },
    );
    expect([own, theirs].filter(existsSync)).toEqual([]);
  });

  test('removes the temporary stores of threads', async () => {
    const TMPDIR = scratchDirectory();
    await run(
      async () => {
        load();
        await thread(() => load().open().put('key', 1).then(ready).then(forever));
        process.exit(0);
      },
      null,
      { env: { ...process.env, TMPDIR, TEMP: TMPDIR } },
    );
    expect(readdirSync(TMPDIR)).toEqual([]);
  });
});
