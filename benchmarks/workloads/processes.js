import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { uniformIds } from '../data/choosers.js';
import { Task } from '../harness/task.js';
import { loadPeer, openStore } from '../peers/index.js';
import { median } from '../report/statistics.js';
import { atLeast, atMost } from './goals.js';
import { putRecords, readRate, secondsSince } from './load.js';
import { getRecord, verifyRecords } from './verify.js';

const WRITERS = 4;
const CALLERS_PER_WRITER = 16;
/** Each writer has this many ids to itself. */
const IDS_PER_WRITER = 100_000_000;
const LAUNCHES = 9;
const PUT_ONCE = fileURLToPath(new URL('../tasks/put-once.js', import.meta.url));
const GETS_PER_TURN = 100;
const WARM_UP_SHARE = 0.2;

export const writingProcesses = {
  name: 'processes',
  title: '4 writing processes, 16 callers each',
  metrics: { rate: { unit: 'puts/s', goals: [atLeast(3)] } },
  async run(context) {
    const firstId = (index) => context.records + index * IDS_PER_WRITER;
    const writers = [];
    for (let index = 0; index < WRITERS; index++) {
      const writer = { ...context, callers: CALLERS_PER_WRITER, firstId: firstId(index) };
      writers.push(await Task.ready('caller-writer', writer));
    }
    const start = performance.now();
    for (const writer of writers) writer.go();
    const results = await Promise.all(writers.map((writer) => writer.result));
    const seconds = secondsSince(start);
    await Promise.all(writers.map((writer) => writer.finish()));

    let total = 0;
    for (const [index, { operations }] of results.entries()) {
      await verifyRecords(context, firstId(index), operations);
      total += operations;
    }
    return { rate: total / seconds };
  },
};

export const shortProcess = {
  name: 'short-process',
  title: 'A process that opens, puts once and closes',
  metrics: { time: { unit: 'ms', lowerIsBetter: true, goals: [atMost(1.5)] } },
  async run(context) {
    const { peer, directory, records } = context;
    const times = Array.from({ length: LAUNCHES }, (_, launch) => {
      const args = [...process.execArgv, PUT_ONCE, peer, directory, String(records + launch)];
      const start = performance.now();
      execFileSync(process.execPath, args, { stdio: 'inherit' });
      return performance.now() - start;
    });
    await verifyRecords(context, records, LAUNCHES);
    return { time: median(times) };
  },
};

export const readerBesideWriter = {
  name: 'reader-beside-writer',
  title: 'A reader beside a writing process',
  duration: 1 / 4,
  metrics: {
    rate: { label: 'gets', unit: 'gets/s' },
    kept: { label: 'share of its rate alone', unit: '%', charted: false },
    writes: { label: 'the writer', unit: 'puts/s', charted: false },
  },
  async run(context) {
    const { records, seconds } = context;
    const store = await openStore(context);
    const nextId = uniformIds(records);
    const timeGets = (time) => readRate(time, GETS_PER_TURN, () => getRecord(store, nextId()));
    await timeGets(seconds * WARM_UP_SHARE);
    const alone = await timeGets(seconds / 2);

    const writer = await Task.ready('batch-writer', context);
    writer.go();
    const rate = await timeGets(seconds);
    const writes = await writer.finish();
    await store.close();
    await verifyRecords(context, records, writes.operations);
    return { rate, kept: (100 * rate) / alone, writes: writes.rate };
  },
};

export const crashRecovery = {
  name: 'crash-recovery',
  title: 'Reopening after kill -9',
  duration: 1 / 4,
  metrics: {
    read: { label: 'to the first read', unit: 'ms', lowerIsBetter: true },
    write: { label: 'to the first durable put', unit: 'ms', lowerIsBetter: true },
  },
  async run(context) {
    const { records, seconds } = context;
    // The writer is given more time than it gets, so that it dies at full speed.
    const writer = await Task.ready('batch-writer', { ...context, seconds: seconds * 100 });
    writer.go();
    await sleep(seconds * 1000);
    await writer.kill();
    const acknowledged = writer.progress;
    await loadPeer(context.peer);

    const start = performance.now();
    const store = await openStore(context);
    getRecord(store, records + acknowledged - 1);
    const read = performance.now() - start;
    await putRecords(store, 0, 1);
    const write = performance.now() - start;
    await store.close();
    await verifyRecords(context, records, acknowledged);
    return { read, write };
  },
};
