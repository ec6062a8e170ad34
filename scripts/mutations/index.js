/*
 * A mutation is one harmful change: in `src/<module>.ts`, `from` is replaced with `to`, as by
 * String.prototype.replace, and a test in one of the files in `tests` has to fail. Types are not
 * checked. Keep `from` short, so that it outlives changes to the lines around it.
 */
import { readFileSync } from 'node:fs';
import { BULK } from './bulk.js';
import { CACHE } from './cache.js';
import { DURABILITY } from './durability.js';
import { FREE_LIST } from './free-list.js';
import { HISTORY } from './history.js';
import { INDEXES } from './indexes.js';
import { ISOLATION } from './isolation.js';
import { RECOVERY } from './recovery.js';
import { RECYCLING } from './recycling.js';

const AREAS = {
  durability: DURABILITY,
  isolation: ISOLATION,
  cache: CACHE,
  recovery: RECOVERY,
  bulk: BULK,
  recycling: RECYCLING,
  'free list': FREE_LIST,
  history: HISTORY,
  indexes: INDEXES,
};

export const MUTATIONS = Object.entries(AREAS).flatMap(([area, mutations]) =>
  mutations.map((mutation) => ({ ...mutation, name: `${area}: ${mutation.name}` })),
);

/** Throws unless `from` matches in exactly one place. A pattern with the `g` flag may match more. */
export function mutatedSource({ module, from, to }) {
  const source = readFileSync(new URL(`../../src/${module}.ts`, import.meta.url), 'utf8');
  const everywhere = typeof from === 'string' ? from : new RegExp(from.source, 'g');
  const mutated = source.replace(from, to);
  if (mutated === source) throw new Error(`src/${module}.ts no longer has ${from}`);
  if (mutated !== source.replaceAll(everywhere, to)) {
    throw new Error(`src/${module}.ts has ${from} more than once`);
  }
  return mutated;
}
