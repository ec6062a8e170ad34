import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/stores.js';

const TIMEOUT = 240_000;

test("passes abstract-level's test suite", { timeout: TIMEOUT }, () => {
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    [join(import.meta.dirname, 'level-suite.js'), scratchDirectory()],
    { encoding: 'utf8', maxBuffer: Infinity, timeout: TIMEOUT },
  );
  const failed = stdout.split(/^(?=# )/m).filter((report) => /^not ok/m.test(report));
  expect({ failed, status, stderr }).toEqual({ failed: [], status: 0, stderr: '' });
  expect(Number(/^# pass +(\d+)$/m.exec(stdout)[1])).toBeGreaterThan(5000);
});
