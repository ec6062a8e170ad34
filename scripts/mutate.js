// Shows that the tests can fail. It makes one harmful change at a time to a scratch copy of the
// build, and expects the tests that guard against it to turn red. The changes are in mutations/.
// Usage, after a build: node scripts/mutate.js [word...], for those whose names have every word.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { transformSync } from 'esbuild';
import { mutatedSource, MUTATIONS } from './mutations/index.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const COPIED = ['build', 'dist', 'scripts', 'test', 'package.json', 'vitest.config.js'];

const scratch = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'sluicedb-mutate-')));
const node = (...parameters) =>
  spawnSync(process.execPath, parameters, {
    cwd: scratch,
    encoding: 'utf8',
    maxBuffer: Infinity,
    // These runs are not part of the soak's counts, and the smallest scale has to be enough.
    env: { ...process.env, SCALE: '1', SOAK_TALLY: '' },
  });

/** Bundles the copy and runs test files until a test fails. Returns its name, and how many passed. */
function runTests(files) {
  const bundled = node('scripts/bundle.js');
  if (bundled.status !== 0) throw new Error(`The copy cannot be bundled: ${bundled.stderr}`);
  const report = join(scratch, 'report.json');
  fs.rmSync(report, { force: true });
  const vitest = join(ROOT, 'node_modules/vitest/vitest.mjs');
  const options = ['--bail=1', '--maxWorkers=1', '--reporter=json', `--outputFile=${report}`];
  node(vitest, 'run', ...files, ...options);
  const { testResults, numPassedTests } = JSON.parse(fs.readFileSync(report, 'utf8'));
  const tests = testResults.flatMap(({ name, assertionResults }) =>
    assertionResults.map((test) => ({ ...test, file: relative(scratch, name) })),
  );
  if (tests.length === 0) throw new Error(`${files} did not load: ${testResults[0]?.message}`);
  const failure = tests.find(({ status }) => status === 'failed');
  return { passed: numPassedTests, failed: failure && `${failure.file}: ${failure.title}` };
}

function runMutated({ module, source, tests }) {
  const path = join(scratch, 'build', `${module}.js`);
  const original = fs.readFileSync(path);
  fs.writeFileSync(path, transformSync(source, { loader: 'ts', target: 'es2023' }).code);
  try {
    return runTests(tests);
  } finally {
    fs.writeFileSync(path, original);
  }
}

try {
  const words = process.argv.slice(2);
  const chosen = MUTATIONS.filter(({ name }) => words.every((word) => name.includes(word))).map(
    (mutation) => ({ ...mutation, source: mutatedSource(mutation) }),
  );
  for (const name of COPIED) fs.cpSync(join(ROOT, name), join(scratch, name), { recursive: true });
  fs.symlinkSync(join(ROOT, 'node_modules'), join(scratch, 'node_modules'), 'junction');
  // A test that is red anyway would prove nothing, and one that is skipped cannot turn red.
  for (const file of new Set(chosen.flatMap(({ tests }) => tests))) {
    const { passed, failed } = runTests([file]);
    if (failed || passed === 0)
      throw new Error(`${file} does not pass as it is: ${failed ?? 'skipped'}`);
  }
  let caught = 0;
  for (const mutation of chosen) {
    const { failed } = runMutated(mutation);
    if (failed) caught++;
    console.log(`${mutation.name}: ${failed ? `red (${failed})` : 'STILL GREEN'}`);
  }
  console.log(`mutations: ${caught} of ${chosen.length} caught`);
  if (caught === 0 || caught < chosen.length) process.exitCode = 1;
} finally {
  fs.rmSync(scratch, { recursive: true, force: true });
}
