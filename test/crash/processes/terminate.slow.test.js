import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { ENTRY, runProcess } from '../../support/processes.js';
import { storePath } from '../../support/stores.js';

const ENGINE = fileURLToPath(new URL('../../../build/tree/engine.js', import.meta.url));

/** Each runs in a worker thread, and calls `ready` at the point where it is to be terminated. */
const PROGRAMS = {
  'a synchronous transaction': (db, ready) =>
    db.transactionSync(() => {
      db.put('open', 1);
      for (ready(); ;) db.get('stored');
    }),
  'a suspended transaction': (db, ready) =>
    db.transaction(async () => {
      db.put('open', 1);
      await new Promise(() => setInterval(ready, 1));
    }),
  'a loop of writes': async (db, ready) => {
    for (; ; ready()) await db.put('stored', 1);
  },
};

test.for(Object.keys(PROGRAMS))(
  'a thread that is terminated in %s frees the lock',
  async (name) => {
    const path = storePath();
    const source = `
    const db = require(${JSON.stringify(fileURLToPath(ENTRY))}).open(${JSON.stringify(path)});
    db.putSync('stored', 1);
    (${PROGRAMS[name]})(db, () => require('node:worker_threads').parentPort.postMessage(''));`;
    const output = await runProcess(
      async ({ open }, { path, source }) => {
        const db = open(path);
        const worker = new (require('node:worker_threads').Worker)(source, {
          eval: true,
          execArgv: [],
        });
        await require('node:events').once(worker, 'message');
        const waiting = db.put('waiting', 1);
        await worker.terminate();
        await waiting;
        console.log(db.getKeys().asArray.join());
      },
      { path, source },
    );
    expect(output).toBe('stored,waiting');
  },
);

test.for(['new engine.Env()', 'env.close()', 'new engine.Compression({})'])(
  'a thread that was told to end during a native call ends before %s',
  async (call) => {
    // `reallyExit` asks for the end of its own thread as `terminate` does, and then returns.
    const source = `
      const { engine } = require(${JSON.stringify(ENGINE)});
      const env = new engine.Env();
      process.reallyExit(7);
      ${call};`;
    const output = await runProcess((_, source) => {
      const worker = new (require('node:worker_threads').Worker)(source, {
        eval: true,
        execArgv: [],
      });
      worker.on('exit', (code) => console.log(String(code)));
    }, source);
    expect(output).toBe('7');
  },
);
