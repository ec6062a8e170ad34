import { rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { sized } from '../support/scale.js';
import { scratchDirectory } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';
import { configuration, DATABASES, ENCRYPTED, STANDARD, withIndexes } from './configurations.js';
import { program, programWithVisits } from './programs.js';
import { startSecondProcess } from './second-opener.js';
import { Trial } from './trial.js';

const SEED = Number(process.env.SEED ?? 20261220);
const SCALE = Number(process.env.SCALE ?? 1);
const OPTIONS = { tags: 'scaled', timeout: 600_000 * Math.ceil(SCALE) };

beforeEach(() => vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => vi.useRealTimers());

async function runTrials(configurations, programs, runs, askSecondProcess) {
  const directory = scratchDirectory();
  const warnings = captureWarnings();
  let count = 0;
  const property = fc.asyncProperty(configurations, programs, async (drawn, turns) => {
    const path = join(directory, String(count++));
    await new Trial(path, drawn, askSecondProcess).run(turns);
    // A checkpoint that fails in the background says so only by a warning.
    expect(warnings.splice(0)).toEqual([]);
    rmSync(path, { recursive: true });
  });
  const numRuns = Math.ceil(runs * SCALE);
  await fc.assert(property, { seed: SEED, numRuns, endOnFailure: !process.env.SHRINK });
  expect(count).toBe(numRuns);
}

test.for([
  ['checkpoints on the same thread', sized(4, 120), {}],
  ['checkpoints in the worker', sized(1, 25), { checkpoints: 'worker' }],
  ['an encryptionKey', sized(1, 10), { checkpoints: 'worker', store: ENCRYPTED }],
  ['bulk commits', sized(2, 40), { bulkSize: 1, watched: [] }],
  ['indexes', sized(2, 20), { databases: DATABASES.map(withIndexes), bulkSize: 1, watched: [] }],
  ['one large segment', sized(2, 60), { segmentSize: undefined, idleDelay: 60_000 }],
])('random programs give the results of a sorted array, with %s', OPTIONS, ([, runs, changes]) =>
  runTrials(fc.constant({ ...STANDARD, ...changes }), program, runs),
);

test('so they do in random configurations, beside another process', OPTIONS, () =>
  runTrials(
    fc.noBias(configuration),
    fc.noBias(programWithVisits),
    sized(6, 40),
    startSecondProcess(),
  ),
);
