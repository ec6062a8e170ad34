// Shows that the crash tests can fail. It takes one safeguard at a time out of a scratch copy of the
// build, and expects the tests that guard it to turn red. Usage: node scripts/mutate.js [word...]
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const COPIED = ['build', 'dist', 'scripts', 'test', 'package.json', 'vitest.config.js'];

const POWER_LOSS = 'test/crash/disk/power-loss.test.js';
const IO_ERRORS = 'test/crash/disk/io-errors.test.js';
const SYSTEM_CALLS = 'test/crash/disk/system-calls.test.js';
const DAMAGE = 'test/journal/damage.test.js';
const WRITERS = 'test/crash/processes/writers.test.js';

/** What is removed, from which module of build/, by which replacement, and the test that notices. */
const MUTATIONS = [
  ['journal flush', 'journal/flusher', 'await segment.file.flush();', ';', POWER_LOSS],
  ['synchronous journal flush', 'journal/flusher', 'syncFile.flushSync();', ';', POWER_LOSS],
  ['directory flush', 'journal/flusher', /if \(directory\)/g, 'if (false)', POWER_LOSS],
  ["checkpoint's segment flush", 'checkpoint/changes', 'segment.file.flushSync();', '', POWER_LOSS],
  [
    "checkpoint's folder flush",
    'checkpoint/checkpoint',
    'if (durable)',
    'if (false)',
    SYSTEM_CALLS,
  ],
  [
    'folder flush at open',
    'checkpoint/recovery',
    /folder\.flushSync\(\);(?=\s+return found)/,
    ';',
    POWER_LOSS,
  ],
  ['state flush', 'journal/state', 'file.flushSync();', '', POWER_LOSS],
  ["flush of the state's rename", 'journal/state', 'folder.flushSync();', '', POWER_LOSS],
  ["tree's flush", 'tree/environment', /\w+\.temporary \? NO_SYNC : 0/, 'NO_SYNC', SYSTEM_CALLS],
  ['flush system call', 'journal/disk', 'fs.fdatasync(this.fd,', 'setImmediate(', SYSTEM_CALLS],
  ['rewrite after a failed flush', 'journal/flusher', /segment\.rewrite\(.*\);/, ';', IO_ERRORS],
  [
    'payload checksum',
    'journal/segment',
    /if \(.* !== header\.payloadChecksum\)/,
    'if (false)',
    DAMAGE,
  ],
  ['header checksum', 'journal/frame', /if \(checksum !== .*\)/, 'if (false)', DAMAGE],
  ['state checksum', 'journal/state', /if \(.* !== checksumOf\(.*\) \{/, 'if (false) {', DAMAGE],
  [
    'writer lock',
    'journal/file-lock',
    'function openLockFile(folder, name) {',
    "$& if (name === 'writer.lock') return { writable: false };",
    WRITERS,
  ],
];

const scratch = fs.mkdtempSync(join(tmpdir(), 'sluicedb-mutate-'));
const node = (...parameters) =>
  spawnSync(process.execPath, parameters, {
    cwd: scratch,
    encoding: 'utf8',
    maxBuffer: Infinity,
    // These runs are not part of the soak's counts, and the quick forms have to be enough.
    env: { ...process.env, SCALE: '1', SOAK_TALLY: '' },
  });

/** Bundles the copy and runs a test file. Returns how many tests passed, and a failure's name. */
function runTests(file) {
  const bundled = node('scripts/bundle.js');
  if (bundled.status !== 0) throw new Error(`The copy cannot be bundled: ${bundled.stderr}`);
  const report = join(scratch, 'report.json');
  fs.rmSync(report, { force: true });
  const vitest = join(ROOT, 'node_modules/vitest/vitest.mjs');
  node(vitest, 'run', file, '--bail=1', '--reporter=json', `--outputFile=${report}`);
  const { testResults, numPassedTests } = JSON.parse(fs.readFileSync(report, 'utf8'));
  const tests = testResults.flatMap(({ assertionResults }) => assertionResults);
  if (tests.length === 0) throw new Error(`${file} did not load: ${testResults[0]?.message}`);
  return { passed: numPassedTests, failed: tests.find(({ status }) => status === 'failed')?.title };
}

function runMutated(module, pattern, replacement, file) {
  const path = join(scratch, 'build', `${module}.js`);
  const original = fs.readFileSync(path, 'utf8');
  const mutated = original.replace(pattern, replacement);
  if (mutated === original) throw new Error(`${module} no longer has ${pattern}`);
  fs.writeFileSync(path, mutated);
  try {
    return runTests(file);
  } finally {
    fs.writeFileSync(path, original);
  }
}

try {
  for (const name of COPIED) fs.cpSync(join(ROOT, name), join(scratch, name), { recursive: true });
  fs.symlinkSync(join(ROOT, 'node_modules'), join(scratch, 'node_modules'), 'junction');
  const words = process.argv.slice(2);
  const chosen = MUTATIONS.filter(([name]) => words.every((word) => name.includes(word)));
  // A test that is red anyway would prove nothing, and one that is skipped cannot turn red.
  for (const file of new Set(chosen.map((mutation) => mutation.at(-1)))) {
    const { passed, failed } = runTests(file);
    if (failed || passed === 0)
      throw new Error(`${file} does not pass as it is: ${failed ?? 'skipped'}`);
  }
  let caught = 0;
  for (const [name, ...mutation] of chosen) {
    const { failed } = runMutated(...mutation);
    if (failed) caught++;
    console.log(`without the ${name}: ${failed ? `red (${failed})` : 'STILL GREEN'}`);
  }
  console.log(`mutations: ${caught} of ${chosen.length} caught`);
  if (caught === 0 || caught < chosen.length) process.exitCode = 1;
} finally {
  fs.rmSync(scratch, { recursive: true, force: true });
}
