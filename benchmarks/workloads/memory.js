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

/** From outside, so that a busy writer hides no peak and the checks add nothing. */
async function samplePeak(context) {
  const writer = await Task.ready('batch-writer', context);
  let peak = anonymousMib(writer.pid);
  const sampler = setInterval(() => {
    if (writer.isAlive) peak = Math.max(peak, anonymousMib(writer.pid));
  }, SAMPLE_MS);
  writer.go();
  const { operations } = await writer.finish().finally(() => clearInterval(sampler));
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
