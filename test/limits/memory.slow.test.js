import { expect, test } from 'vitest';
import { runProcess } from '../support/processes.js';
import { storePath } from '../support/stores.js';

/** Prints the MiB that the idle process holds after one commit, once that is folded and they are few or stay. */
async function commitAndRest({ open }, { path, size, count, inTransaction }) {
  const { setTimeout: sleep } = require('node:timers/promises');
  const status = () => require('node:fs').readFileSync('/proc/self/status', 'utf8');
  const held = () => parseInt(status().split('RssAnon:')[1]) >> 10;
  const db = open(path, { encoding: 'binary' });
  const value = Buffer.alloc(size, 1);
  const write = () => {
    for (let key = 0; key < count; key++) db.put(key, value);
  };
  await (inTransaction ? db.transaction(write) : db.batch(write));
  while (db.getStats().journalBytes > 1000) await sleep(50);
  for (let look = 0; look < 20 && held() >= 256; look++) await sleep(50);
  console.log(held());
  await db.close();
}

test.runIf(process.platform === 'linux').for([
  ['large values', { size: 1_000_000, count: 300 }],
  ['small values in a transaction', { size: 2000, count: 150_000, inTransaction: true }],
])('memory is given back after a commit of 300 MB of %s', async ([, shape]) => {
  expect(Number(await runProcess(commitAndRest, { path: storePath(), ...shape }))).toBeLessThan(
    256,
  );
});
