/*
 * Ends clerks at random instants, checks what they leave, and prints the phase of each death.
 * It is a process of its own, since its victims may be its threads. A round has two victims: the
 * second has to go on after the first has died, and the next pair has to recover from both.
 */
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { checkAgainstLogs, CLERKS, createLog, PHASES, readLog } from './victim-log.js';

const VICTIM = new URL('./victim.js', import.meta.url);
const ROUNDS_PER_STORE = 10;
/** For each phase, about how many milliseconds it lasts. */
const SPANS = { opening: 20, writing: 150, closing: 20 };

const { directory, death, rounds, seed } = JSON.parse(process.argv[2]);

const plan = fc.record({
  aim: fc.constantFrom(...PHASES),
  percent: fc.nat(100),
  transfers: fc.integer({ min: 1, max: 120 }),
});

function start(clerk, { aim, transfers, percent }) {
  const argument = { directory, clerk, aim, transfers };
  const victim =
    death === 'terminate'
      ? new Worker(VICTIM, { workerData: argument })
      : fork(VICTIM, [JSON.stringify(argument)]);
  let doomed = false;
  const exited = once(victim, 'exit').then(([code, signal]) => {
    assert.ok(doomed, `a victim ended by itself, with ${signal ?? code}`);
    if (death === 'exit') assert.equal(signal ?? code, 0);
  });
  const due = once(victim, 'message').then(() => delay((SPANS[aim] * percent) / 100));
  return async () => {
    await due;
    if (death === 'kill' && percent % 2 === 1 && process.platform !== 'win32') {
      // The other clerk then meets its locks while it is stopped, and again when it has died.
      victim.kill('SIGSTOP');
      await delay(20);
    }
    doomed = true;
    if (death === 'terminate') void victim.terminate();
    else if (death === 'kill') victim.kill('SIGKILL');
    // A message, since on Windows no signal can be handled.
    else victim.send('exit');
    await exited;
    writeSync(1, `${readLog(directory, clerk).phase}\n`);
  };
}

async function playRound([first, second], together) {
  const [endFirst, endSecond] = [start(0, first), start(1, second)];
  if (together) return Promise.all([endFirst(), endSecond()]);
  await endFirst();
  const { acknowledged } = readLog(directory, 1);
  while (readLog(directory, 1).acknowledged === acknowledged) await delay(1);
  await endSecond();
}

const plans = fc.sample(fc.noBias(fc.tuple(plan, plan)), { seed, numRuns: rounds });
while (plans.length > 0) {
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory);
  for (const clerk of CLERKS) createLog(directory, clerk);
  for (const [round, pair] of plans.splice(0, ROUNDS_PER_STORE).entries()) {
    await playRound(pair, round % 2 === 0);
  }
  await checkAgainstLogs(directory);
}
