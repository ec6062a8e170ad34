/* A clerk that opens, writes and closes until it is ended. It says when the phase `aim` begins. */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { isMainThread, parentPort, workerData } from 'node:worker_threads';
import { checkTotal, countOf, nextTransfer, openBank } from './bank.js';
import { logWriter, readLog } from './victim-log.js';

const { directory, clerk, aim, transfers } = isMainThread
  ? JSON.parse(process.argv[2])
  : workerData;
const log = logWriter(directory, clerk);
let announced = false;

function enter(phase) {
  log.phase(phase);
  if (phase !== aim || announced) return;
  announced = true;
  if (isMainThread) process.send(phase);
  else parentPort.postMessage(phase);
}

if (isMainThread) process.on('message', () => process.exit()).on('disconnect', process.exit);

for (;;) {
  enter('opening');
  const bank = openBank(join(directory, 'store'));
  assert.ok(countOf(bank, clerk) >= readLog(directory, clerk).acknowledged, 'a transfer was lost');
  checkTotal(bank);
  enter('writing');
  for (let i = 0; i < transfers; i++) log.acknowledge(await nextTransfer(bank, clerk));
  enter('closing');
  await bank.db.close();
  await new Promise(setImmediate);
}
