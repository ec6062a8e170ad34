import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { outputOf, startNode } from '../../support/processes.js';
import { storePath } from '../../support/stores.js';
import { tally } from '../../support/tally.js';
import { SCALE, SEED } from './actors.js';

const REAPER = fileURLToPath(new URL('./reaper.js', import.meta.url));

test.for([
  ['kill -9', 'kill', 10 * SCALE],
  ['process.exit()', 'exit', 4 + SCALE],
])(
  'after %s at any instant, every acknowledged commit is whole and the others write on',
  { timeout: 60_000 * SCALE },
  async ([name, death, rounds]) => {
    const argument = JSON.stringify({ directory: storePath(), death, rounds, seed: SEED });
    const deaths = JSON.parse(await outputOf(startNode([REAPER, argument])));
    expect(deaths.opening + deaths.writing + deaths.closing).toBe(2 * rounds);
    tally(`deaths by ${name}`, 2 * rounds);
    for (const [phase, count] of Object.entries(deaths))
      tally(`deaths by ${name}, ${phase}`, count);
  },
);
