import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { formatNumber } from '../report/statistics.js';
import { Task } from './task.js';

const PROFILES = fileURLToPath(new URL('../profiles', import.meta.url));

function describe(workload, sample) {
  const figures = Object.entries(workload.metrics).map(
    ([key, { unit }]) => `${formatNumber(sample[key])} ${unit}`,
  );
  if (sample.closeSeconds) figures.push(`of which close() ${sample.closeSeconds.toFixed(2)} s`);
  return figures.join(', ');
}

async function runOnce(workload, peer, { scale, seconds, cpuProf }, scratch) {
  const { name, options, startsEmpty, duration, contents } = workload;
  const records = Math.ceil(workload.records * scale);
  const directory = await scratch.freshStore(peer, startsEmpty ? 0 : records, options, contents);
  const context = { workload: name, peer, directory, options, records, scale };
  const execArgv = cpuProf ? ['--cpu-prof', `--cpu-prof-dir=${join(PROFILES, name, peer)}`] : [];
  return new Task('measure', { ...context, seconds: seconds * duration }, execArgv).finish();
}

/** Runs a workload's rounds. Returns each peer's samples, one a round. */
export async function runRounds(workload, settings, scratch, log) {
  const { peers } = workload;
  const samples = Object.fromEntries(peers.map((peer) => [peer, []]));
  for (let round = 0; round < settings.rounds; round++) {
    for (let turn = 0; turn < peers.length; turn++) {
      // Each round starts with another peer, so that none always runs first.
      const peer = peers[(round + turn) % peers.length];
      const sample = await runOnce(workload, peer, settings, scratch).catch((cause) => {
        throw new Error(`${workload.name} failed on ${peer}: ${cause.message}`, { cause });
      });
      samples[peer].push(sample);
      log(`  round ${round + 1}  ${peer.padEnd(16)}${describe(workload, sample)}`);
    }
  }
  return samples;
}
