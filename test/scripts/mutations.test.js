/* scripts/mutate.js is too slow for every change, and this keeps its list true in between. */
import { existsSync } from 'node:fs';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { mutatedSource, MUTATIONS } from '../../scripts/mutations/index.js';

test.for(MUTATIONS)('a mutation still applies, and its tests are there: $name', (mutation) => {
  const source = mutatedSource(mutation);
  expect(() => transformSync(source, { loader: 'ts' })).not.toThrow();
  const isMissing = (file) => !existsSync(new URL(`../../${file}`, import.meta.url));
  expect(mutation.tests.filter(isMissing)).toEqual([]);
});

test.for([
  ['nowhere', 'no such code', /no longer has/],
  ['in several places', 'this.fresh', /more than once/],
  ['in several places, without the g flag', /this\.fresh/, /more than once/],
])('a pattern that matches %s is refused', ([, from, message]) => {
  expect(() => mutatedSource({ module: 'view/view', from, to: '' })).toThrow(message);
});
