// Runs the long forms of the tests, one part at a time, and prints the counts that they reached.
//   npm run soak [-- part...]    SEED picks other random cases, and SCALE=0.1 runs a tenth.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const VITEST = join(ROOT, 'node_modules/vitest/vitest.mjs');

/** `scale` multiplies the cases of the seeded tests. `least` is what a whole run must reach. */
const PARTS = {
  writers: { tests: 'test/crash/processes/writers', scale: 10 },
  deaths: { tests: 'test/crash/processes/death', scale: 50, least: { 'deaths by kill -9': 1000 } },
  disk: {
    tests: 'test/crash/disk test/journal/fuzz',
    scale: 12,
    least: {
      'crash states': 10_000,
    },
  },
  'free-list': {
    tests: 'test/tree/free-list-soak',
    scale: 10,
    least: { 'commits of the tree': 20_000, 'readers killed': 15 },
  },
  model: { tests: 'test/model', scale: 3 },
  limits: { tests: 'test/limits', scale: 1 },
  replication: {
    tests: 'test/replication/chaos',
    scale: 23,
    least: { 'faults under replication': 200 },
  },
};

const NAMES = [...Object.keys(PARTS), 'mutations'];

const share = Number(process.env.SCALE ?? 1);
const chosen = process.argv.length > 2 ? process.argv.slice(2) : NAMES;
if (!(share > 0) || !chosen.every((name) => NAMES.includes(name))) {
  console.error(`Usage: [SEED=n] [SCALE=n] npm run soak -- [${NAMES.join('] [')}]`);
  process.exit(2);
}

const secondsSince = (time) => Math.round((Date.now() - time) / 1000);

function readCounts(file) {
  const counts = new Map();
  for (const line of readFileSync(file, 'utf8').split('\n').filter(Boolean)) {
    const [name, count] = JSON.parse(line);
    counts.set(name, (counts.get(name) ?? 0) + count);
  }
  return counts;
}

function runPart({ tests, scale, least = {} }, file) {
  writeFileSync(file, '');
  const began = Date.now();
  const { status } = spawnSync(
    process.execPath,
    [VITEST, 'run', ...tests.split(' '), '--no-file-parallelism', '--testTimeout=600000'],
    {
      cwd: ROOT,
      stdio: 'inherit',
      env: {
        ...process.env,
        SCALE: String(Math.ceil(scale * share)),
        HEAVY: '1',
        SOAK_TALLY: file,
      },
    },
  );
  const counts = readCounts(file);
  const faults = Object.entries(least)
    .filter(([name, count]) => share >= 1 && (counts.get(name) ?? 0) < count)
    .map(([name, count]) => `fewer than ${count} ${name}`);
  if (status !== 0) faults.unshift('a test failed');
  return { counts, faults, seconds: secondsSince(began) };
}

/** Shows that the tests can fail, by breaking the build in ways that they must notice. */
function runMutations() {
  const began = Date.now();
  const { status } = spawnSync(process.execPath, ['scripts/mutate.js'], {
    cwd: ROOT,
    stdio: 'inherit',
  });
  const faults = status === 0 ? [] : ['a mutation was not caught'];
  return { counts: new Map(), faults, seconds: secondsSince(began) };
}

const scratch = mkdtempSync(join(tmpdir(), 'sluicedb-soak-'));
try {
  const results = chosen.map((name) => [
    name,
    name === 'mutations' ? runMutations() : runPart(PARTS[name], join(scratch, name)),
  ]);
  for (const [name, { counts, faults, seconds }] of results) {
    console.log(
      `${name}: ${faults.length ? `FAILED (${faults.join('; ')})` : 'passed'}, ${seconds} s`,
    );
    for (const label of [...counts.keys()].sort()) {
      console.log(`${counts.get(label).toLocaleString('en').padStart(11)}  ${label}`);
    }
    if (faults.length > 0) process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
