/* Jest loads CommonJS only, in a new sandbox for each test file. */
import { equal, ok } from 'node:assert/strict';
import { join } from 'node:path';

const fakedFromStart = (legacyFakeTimers) => ({
  fakeTimers: { enableGlobally: true, legacyFakeTimers },
  resetMocks: true,
});

/** Runs some test files in one process, and resolves to the outcome of each test. */
async function runJest(project, step, files, config = {}) {
  const { stdout } = await project.node(
    step,
    'node_modules/jest/bin/jest.js',
    ...['--json', '--runInBand', '--no-watchman', `--cacheDirectory=${project.path('.jest')}`],
    `--config=${JSON.stringify({ testTimeout: 30_000, ...config })}`,
    ...files.map((name) => `${name}.test.cjs`),
  );
  const { testResults, numPassedTests } = JSON.parse(stdout);
  equal(testResults.length, files.length);
  ok(numPassedTests >= files.length);
  const tests = testResults.flatMap(({ assertionResults }) => assertionResults);
  return tests.map(({ fullName, status }) => `${fullName}: ${status}`).sort();
}

export const jest = {
  dependencies: { jest: '30.5.2', 'jest-environment-jsdom': '30.5.2', sinon: '22.1.0' },
  usesDependent: true,
  files: join(import.meta.dirname, 'app'),
  async run(project) {
    const outcomes = await runJest(project, 'default project', ['store', 'reload']);
    project.checkLibrary('stores/first/data.mdb');
    if (!project.isSluice) return outcomes;

    // lmdb-js does not load under jsdom, and waits for fake timers.
    const all = ['store', 'reload', 'fake-timers'];
    await runJest(project, 'fake timers', ['fake-timers', 'entry-points']);
    await runJest(project, 'jsdom', all, { testEnvironment: 'jsdom' });
    await runJest(
      project,
      'fake timers from the start',
      ['store', 'reload'],
      fakedFromStart(false),
    );
    await runJest(
      project,
      'legacy fake timers from the start',
      ['store', 'reload'],
      fakedFromStart(true),
    );
    for (const order of ['before', 'after']) {
      await project.node(`sinon's fake timers ${order} loading`, 'sinon.mjs', order);
    }
    return outcomes;
  },
};
