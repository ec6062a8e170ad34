import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { outputOf, startNode } from '../../support/processes.js';
import { sized } from '../../support/scale.js';
import { storePath } from '../../support/stores.js';
import { tally } from '../../support/tally.js';
import { SCALE, SEED } from './actors.js';
import { checkAgainstLogs } from './victim-log.js';

const REAPER = fileURLToPath(new URL('./reaper.js', import.meta.url));

const startReaper = (argument) => startNode([REAPER, JSON.stringify(argument)]);

function countDeaths(name, output) {
  const phases = output.split('\n').filter(Boolean);
  tally(`deaths by ${name}`, phases.length);
  for (const phase of phases) tally(`deaths by ${name}, while ${phase}`);
  return phases.length;
}

describe('acknowledged commits are whole, and others write on', { timeout: 60_000 * SCALE }, () => {
  test.for([
    ['kill -9', 'kill', sized(2, 10 * SCALE)],
    ['process.exit()', 'exit', sized(1, 3 + SCALE)],
  ])('after %s at any instant', { tags: 'scaled' }, async ([name, death, rounds]) => {
    const output = await outputOf(
      startReaper({ directory: storePath(), death, rounds, seed: SEED }),
    );
    expect(countDeaths(name, output)).toBe(2 * rounds);
  });

  // A thread that is terminated as the engine loads, or in one of its constructors, aborts the process.
  // That cannot be prevented, so it is counted, and must be as harmless to the store as any crash.
  test('after worker.terminate() at any instant', { tags: 'slow' }, async () => {
    const wanted = 8 + 4 * SCALE;
    for (let deaths = 0, aborts = 0; deaths < wanted;) {
      const directory = storePath();
      const rounds = Math.ceil((wanted - deaths) / 2);
      const reaper = startReaper({ directory, death: 'terminate', rounds, seed: SEED + aborts });
      const { code, stdout, stderr } = await reaper.finished;
      deaths += countDeaths('worker.terminate()', stdout);
      if (code !== 0) {
        expect(stderr).toMatch(/^FATAL ERROR: Error::\w+ napi_/);
        expect(++aborts).toBeLessThan(4 + wanted / 20);
        await checkAgainstLogs(directory);
      }
      tally('processes aborted by worker.terminate()', code === 0 ? 0 : 1);
    }
  });
});
