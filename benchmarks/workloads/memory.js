import { readFileSync } from 'node:fs';
import { Task } from '../harness/task.js';
import { under } from './goals.js';
import { verifyRecords } from './verify.js';

const SAMPLE_MS = 10;
const KIB_PER_MIB = 1024;

/** Resident memory without the pages of mapped files. An exiting process reports none. */
function anonymousMib(pid) {
  const match = /^RssAnon:\s+(\d+) kB$/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'));
  return match ? Number(match[1]) / KIB_PER_MIB : 0;
}

/**
 * Runs a task, and adds its `peak` of anonymous memory to its result. That is sampled from outside,
 * so that a busy task hides no peak and the checks add nothing.
 */
export async function runSampled(name, context) {
  const task = await Task.ready(name, context);
  let peak = anonymousMib(task.pid);
  const sampler = setInterval(() => {
    if (task.isAlive) peak = Math.max(peak, anonymousMib(task.pid));
  }, SAMPLE_MS);
  task.go();
  return { ...(await task.finish().finally(() => clearInterval(sampler))), peak };
}

async function samplePeak(context) {
  const { peak, operations } = await runSampled('batch-writer', context);
  await verifyRecords(context, context.records, operations);
  return { peak, operations };
}

export const memory = {
  name: 'memory',
  title: 'Peak memory during sustained writes',
  platform: 'linux',
  metrics: { peak: { unit: 'MiB', lowerIsBetter: true, goals: [under(256)] } },
  run: samplePeak,
};

export const memoryWithReads = {
  ...memory,
  name: 'memory-with-reads',
  title: 'The same with gets and a range after each batch',
  run: (context) => samplePeak({ ...context, reads: true }),
};
