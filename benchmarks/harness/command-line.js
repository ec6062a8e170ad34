import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { PEERS } from '../peers/index.js';
import { WORKLOADS } from '../workloads/index.js';
import { defaultParent } from './scratch.js';

const DEFAULT_ROUNDS = 3;
const DEFAULT_SECONDS = 8;
const MIN_SCALED_SECONDS = 0.3;

export const HELP = `Usage: npm run bench -- [workload or group…] [options]

Groups: default (runs when nothing is named), everyday (unchanged programs, briefly),
10m (stores of 10M records), features (indexes, blobs and history), all.

  --list         list the workloads, with their peers and goals
  --peers a,b    run only these of each workload's peers:
                 ${Object.keys(PEERS).join(', ')}
  --rounds n     runs of each peer (default ${DEFAULT_ROUNDS})
  --scale x      multiply the record counts; under 1, the default duration too
  --seconds s    duration of the workloads that run for a fixed time (default ${DEFAULT_SECONDS})
  --dir path     where to put the temporary stores; it should be on a real disk
  --cpu-prof     write CPU profiles to benchmarks/profiles/<workload>/<peer>/
  --save         merge into benchmarks/results.json; rewrite docs/benchmarks.md and its chart
  --help         show this text`;

const OPTIONS = {
  list: { type: 'boolean' },
  peers: { type: 'string' },
  rounds: { type: 'string' },
  scale: { type: 'string' },
  seconds: { type: 'string' },
  dir: { type: 'string' },
  'cpu-prof': { type: 'boolean' },
  save: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
};

function positive(values, name, fallback) {
  if (values[name] === undefined) return fallback;
  const number = Number(values[name]);
  if (Number.isFinite(number) && number > 0) return number;
  throw new Error(`--${name} must be a positive number, not "${values[name]}".`);
}

function selectWorkloads(names, peers) {
  const matches = (workload, name) => [workload.name, workload.group, 'all'].includes(name);
  for (const name of names) {
    if (!WORKLOADS.some((workload) => matches(workload, name))) {
      throw new Error(`There is no workload "${name}". --list shows them.`);
    }
  }
  for (const peer of peers) {
    if (!Object.hasOwn(PEERS, peer)) throw new Error(`There is no peer "${peer}".`);
  }
  const workloads = WORKLOADS.filter((workload) => names.some((name) => matches(workload, name)))
    .filter(({ platform = process.platform }) => platform === process.platform)
    .filter(
      ({ oldestNode = '0' }) =>
        process.versions.node.localeCompare(oldestNode, 'en', { numeric: true }) >= 0,
    )
    .map((workload) => ({ ...workload, peers: workload.peers.filter((p) => peers.includes(p)) }))
    .filter((workload) => workload.peers.length > 0);
  if (workloads.length > 0) return workloads;
  throw new Error('None of these workloads runs these peers on this platform and Node.js.');
}

export function parseCommandLine(args) {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const scale = positive(values, 'scale', 1);
  const scaledSeconds = Math.max(MIN_SCALED_SECONDS, DEFAULT_SECONDS * Math.min(1, scale));
  const rounds = positive(values, 'rounds', DEFAULT_ROUNDS);
  if (!Number.isInteger(rounds)) throw new Error('--rounds must be a whole number.');
  if (values.save && values['cpu-prof']) throw new Error('A profiled run cannot be saved.');
  const parent = resolve(values.dir ?? defaultParent());
  if (!statSync(parent, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`--dir must be a directory, and ${parent} is not.`);
  }
  return {
    help: values.help,
    list: values.list,
    save: values.save,
    cpuProf: values['cpu-prof'],
    workloads: selectWorkloads(
      positionals.length > 0 ? positionals : ['default'],
      values.peers?.split(',') ?? Object.keys(PEERS),
    ),
    seconds: positive(values, 'seconds', scaledSeconds),
    rounds,
    scale,
    parent,
  };
}
