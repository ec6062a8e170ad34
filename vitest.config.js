import { availableParallelism } from 'node:os';
import { configDefaults, defineConfig } from 'vitest/config';

const EVERY_FILE = 'test/**/*.test.{js,ts}';
const SLOW_FILES = 'test/**/*.slow.test.{js,ts}';

const TAGS = [
  { name: 'slow', description: 'Runs only in the slow suite, as if in a *.slow.test.js file.' },
  { name: 'scaled', description: 'Runs in both suites, with fewer cases in the quick one.' },
];

/** The files and the tags that make up each suite. */
const SUITES = {
  quick: [{ include: [EVERY_FILE], exclude: [SLOW_FILES], tagsFilter: ['!slow'] }],
  slow: [
    { name: 'files', include: [SLOW_FILES] },
    { name: 'tags', include: [EVERY_FILE], exclude: [SLOW_FILES], tagsFilter: ['slow || scaled'] },
  ],
  all: [{ include: [EVERY_FILE] }],
};

function suiteOf(mode) {
  if (Object.hasOwn(SUITES, mode)) return mode;
  // Whoever sets the size of the seeded tests, as the soak does, wants the long ones too.
  return process.env.SCALE ? 'all' : 'quick';
}

export default defineConfig(({ mode }) => {
  const suite = suiteOf(mode);
  const parts = SUITES[suite].map(({ exclude = [], ...selection }) => ({
    ...selection,
    exclude: [...configDefaults.exclude, ...exclude],
    tags: TAGS,
    // SLUICE_POISON fills a buffer with garbage when it is recycled, so that a late read shows.
    env: { SLUICE_POISON: '1', TEST_SUITE: suite },
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Tests load the build as Node itself does, since its worker and child processes must.
    server: { deps: { external: [/\/(build|dist)\//] } },
  }));
  // Tests wait for processes and flushes much of the time, so two cores can take two files.
  const maxWorkers = Math.max(2, availableParallelism() - 1);
  if (parts.length > 1) return { test: { projects: parts.map((test) => ({ test })), maxWorkers } };
  return { test: { ...parts[0], maxWorkers } };
});
