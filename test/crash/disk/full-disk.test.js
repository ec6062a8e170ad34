/* A limit on the size of files makes real writes fail, or fall short, as a full disk does. */
import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { runProcess } from '../../support/processes.js';
import { openAt, storePath } from '../../support/stores.js';

const hasPrlimit = spawnSync('prlimit', ['--version']).status === 0;

/** Writes until that fails, lifts the limit or closes, and reports what happened. */
async function fill({ open }, { path, limit, valueSize, sync, segmentSize, lift }) {
  const setLimit = (size) =>
    require('node:child_process').execFileSync('prlimit', [
      `--pid=${process.pid}`,
      `--fsize=${size}:`,
    ]);
  const describe = (error) => ({ code: error.code, message: error.message, cause: !!error.cause });
  const report = { stored: 0, warnings: [] };
  process.on('warning', (warning) => report.warnings.push(warning.code));
  const db = open(path, { [Symbol.for('sluicedb.tuning')]: { segmentSize } });
  const put = (key) => db[sync ? 'putSync' : 'put'](key, 'x'.repeat(valueSize));
  setLimit(limit);
  try {
    for (; report.stored < 10_000; report.stored++) await put(report.stored);
  } catch (error) {
    report.failure = describe(error);
  }
  report.readable = [...db.getRange()].filter(({ value }) => value.length === valueSize).length;
  if (lift) {
    setLimit('unlimited');
    await put('later');
  }
  await db.close().catch((error) => (report.closeFailure = describe(error)));
  console.log(JSON.stringify(report));
}

async function run(settings) {
  const path = storePath();
  // An unhandled rejection, a crash or a hang would fail here.
  const report = JSON.parse(await runProcess(fill, { path, ...settings }, ['--no-warnings']));
  expect(report.stored).toBeGreaterThan(0);
  expect(report.readable).toBe(report.stored);
  const stored = Array.from({ length: report.stored }, (_, key) => key);
  const db = openAt(path);
  expect([...db.getKeys()]).toEqual(settings.lift ? [...stored, 'later'] : stored);
  await db.put('afterwards', 1);
  await db.close();
  return report;
}

const failure = (code, message) => ({ code, message: expect.stringMatching(message), cause: true });
const needsPrlimit = ({ skip }) => skip(!hasPrlimit, 'prlimit is not installed');

test.for([
  { kind: 'small commits', valueSize: 3000 },
  { kind: 'a commit that is cut short', valueSize: 70_000 },
  { kind: 'synchronous commits', valueSize: 70_000, sync: true },
])(
  'a full journal refuses $kind, and takes them again once there is room',
  async (row, context) => {
    needsPrlimit(context);
    const report = await run({ ...row, limit: 200_000, lift: true });
    expect(report.failure).toEqual(failure('SLUICE_WRITE_FAILED', /EFBIG/));
    expect(report.closeFailure).toBeUndefined();
    expect(report.warnings).toEqual([]);
  },
);

test.for([{ sync: false }, { sync: true }])(
  'a full data file fails the checkpoint, which succeeds once there is room (sync: $sync)',
  { tags: 'slow' },
  async (row, context) => {
    needsPrlimit(context);
    const settings = { limit: 300_000, valueSize: 3000, segmentSize: 20_000, lift: true };
    const report = await run({ ...row, ...settings });
    expect(report.failure).toEqual(failure('SLUICE_CHECKPOINT_FAILED', /too large|output error/));
    expect(report.closeFailure).toBeUndefined();
  },
);

// A value just over a page takes two, so what fills the journal overfills the data file.
test.for([
  { where: 'the worker', valueSize: 4100, limit: 600_000 },
  { where: 'the calling thread', valueSize: 4100, limit: 100_000 },
])(
  'a close that fails in $where rejects, and keeps the journal',
  { tags: 'slow' },
  async (row, context) => {
    needsPrlimit(context);
    const report = await run({ ...row, lift: false });
    expect(report.closeFailure).toEqual(failure('SLUICE_CHECKPOINT_FAILED', /stay in the journal/));
  },
);
