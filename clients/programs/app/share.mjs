// This thread, another one and a process of Node all count in one store. No step is lost only if
// their locks exclude each other, whichever runtime this is.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Worker, workerData } from 'node:worker_threads';
import { open } from 'dependent';

const STEPS = 300;
const [path, isHelper] = workerData ?? process.argv.slice(2);
const db = open(path, {});

function startHelpers() {
  const script = fileURLToPath(import.meta.url);
  return [
    new Worker(script, { workerData: [path, true] }),
    spawn(process.env.NODE, [script, path, 'helper'], { stdio: 'inherit' }),
  ];
}

const increment = (key) => db.transactionSync(() => db.putSync(key, (db.get(key) ?? 0) + 1));

const exits = isHelper ? [] : startHelpers().map((helper) => once(helper, 'exit'));
increment('ready');
for (const deadline = Date.now() + 60_000; db.get('ready') < 3; db.resetReadTxn()) {
  if (Date.now() > deadline) throw new Error('The others did not start');
  await new Promise((resolve) => setTimeout(resolve, 2));
}
for (let step = 0; step < STEPS; step++) increment('count');
if (!isHelper) {
  const codes = (await Promise.all(exits)).map(([code]) => code);
  db.resetReadTxn();
  console.log(JSON.stringify({ codes, count: db.get('count') }));
}
await db.close();
