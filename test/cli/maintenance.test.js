import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { asBinary } from '../../dist/index.js';
import { openAt, storePath } from '../support/stores.js';
import { errorOf, output, runCli, storeOf } from './run-cli.js';

const COUNT = 1000;
const PAGE_SIZE = 4096;
const ENTRIES = Array.from({ length: COUNT }, (_, key) => [key, `value ${key};`.repeat(20)]);

test('verify passes a sound store, and names the entry that is not', async () => {
  const db = openAt(await storeOf(ENTRIES));
  expect(await output(['verify', db.path])).toBe('No problems in 1,000 entries\n');
  await db.put('bad', asBinary(Buffer.of(0xa5)));
  expect(await runCli(['verify', db.path])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^SLUICE_DECODE_FAILED\t\(root\)\tbad\t.+\n$/),
    stderr: expect.stringMatching(/^sluicedb: Found 1 problem .+\n$/),
  });
  expect(JSON.parse((await runCli(['verify', db.path, '--json'])).stdout)).toMatchObject({
    ok: false,
    problems: [{ database: null, key: 'bad', code: 'SLUICE_DECODE_FAILED' }],
  });
});

test('compact gives space back once the store is closed', async () => {
  // Large, since on Windows the engine makes no data file smaller than 256 KiB.
  const db = openAt(await storeOf([...ENTRIES, [COUNT, 'x'.repeat(1_000_000)]]));
  await db.removeRange({ start: 1 });
  expect(await errorOf(3, ['compact', db.path])).toMatch(/SLUICE_IN_USE/);
  await db.close();
  const { bytesBefore, bytesAfter } = JSON.parse(await output(['compact', db.path, '--json']));
  expect(bytesAfter).toBeLessThan(bytesBefore / 2);
  expect(openAt(db.path).get(0)).toBe(ENTRIES[0][1]);
});

test('repair copies what a damaged store has left, and exits with 1', async () => {
  const path = await storeOf(ENTRIES, { pageSize: PAGE_SIZE });
  const file = join(path, 'data.mdb');
  const bytes = readFileSync(file);
  const page = Math.floor(bytes.indexOf('value 500;') / PAGE_SIZE) * PAGE_SIZE;
  writeFileSync(file, bytes.fill(0, page, page + PAGE_SIZE));
  const target = storePath();
  const { code, stdout } = await runCli(['repair', path, target, '--json']);
  const { entries, problems } = JSON.parse(stdout);
  expect({ code, problems }).toMatchObject({ code: 1, problems: [{ code: 'SLUICE_DAMAGED' }] });
  expect(entries).toBeGreaterThan(COUNT * 0.9);
  expect(openAt(target).getCount()).toBe(entries);
});
