import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { openAt, storePath } from '../support/stores.js';
import { errorOf, output, runCli, startCli, storeOf } from './run-cli.js';

const MiB = 2 ** 20;

describe('load --key', () => {
  test.each([
    ['"__proto__":{"a":1}', /__proto_"/],
    ['"a":[{"\\u005f_proto__":1}]', /__proto_"/],
    [`"long":"${'x'.repeat(99)}","zero":-0.0`, /-0.*read back as .*"zero":0/],
    ['"a":"\\ud800"', /read back/],
    ['"a":{"b":1,"\\u0062":2}', /"b" occurs twice/],
    ['"a":1e999', /too large/],
    ['"a":1e-999', /too close to zero/],
    [`"a":${'['.repeat(20_000)}`, /nested too deeply/],
  ])('refuses a record that would be changed (%#)', async (fields, problem) => {
    const path = storePath();
    const input = `{"id":1}\n{"id":2,${fields}}\n`;
    const message = await errorOf(3, ['load', path, '--key', 'id'], { input });
    expect(message).toMatch(problem);
    expect(message).toMatch(/line 2.*the first 1 record/);
    expect(openAt(path).getKeys().asArray).toEqual([1]);
  });

  test('stores what only looks like those, and what the encoding can hold', async () => {
    const path = storePath();
    const input = '{"id":1,"a":"\\\\\\":\\ud83c\\udf0a","b":{"a":0e-999,"b":-0.5}}';
    await output(['load', path, '--key', 'id'], { input });
    const odd = '{"id":1,"__proto__":{"a":"\\ud800"}}';
    await output(['load', path, '--key', 'id', '--db', 'j', '--encoding', 'json'], { input: odd });
    const root = openAt(path);
    expect(root.get(1)).toEqual(JSON.parse(input));
    expect(JSON.stringify(root.openDB('j').get(1))).toBe(odd);
  });
});

test('an edited dump is loaded exactly, or refused', async () => {
  const dump = await output(['dump', await storeOf([[1e20, 'old']], { expiry: true })]);
  const edited = (text) => ({ input: dump.replace('"old"', text) });
  const path = storePath();
  await output(['load', path], edited('[12345678901234567891,100000000000000000000]'));
  expect(openAt(path).get(1e20)).toEqual([12345678901234567891n, 1e20]);
  for (const text of ['{"__proto__":1}', '1e999', '1,"value":2', '1,"expires":null']) {
    expect(await errorOf(3, ['load', storePath()], edited(text))).toMatch(/Nothing was stored/);
  }
});

test('dump fails if the engine passes over a damaged page', async () => {
  const entries = Array.from({ length: 3000 }, (_, i) => [i, `value-${i}`]);
  const path = await storeOf(entries, { pageSize: 4096 });
  const file = join(path, 'data.mdb');
  const bytes = readFileSync(file);
  const page = bytes.indexOf('value-1500') & ~4095;
  // This field of its header says how many entries the page has.
  writeFileSync(file, bytes.fill(0, page + 20, page + 22));
  const { code, stdout, stderr } = await runCli(['dump', path]);
  expect([code, stderr]).toEqual([3, expect.stringMatching(/of the 3000 entries/)]);
  expect(stdout).not.toContain('"end"');
});

test.each([
  '{"a":1,"a":2}',
  '{"$bigint":""}',
  '{"$date":"2023-02-30"}',
  '{"$map":[[1,2],[1,3]]}',
  '{"$map":[[1,2,3]]}',
  '{"$set":[1,1]}',
])('put refuses %s', async (value) => {
  expect(await errorOf(2, ['put', storePath(), 'k', value])).toMatch(/twice|not valid/);
});

test('remove refuses a bound or a value that would mean everything', async () => {
  const path = await storeOf([['a', 1]], { dupSort: true });
  const nothing = '{"$undefined":true}';
  const mistakes = [
    ...['[]', '""', nothing, '{"$bytes":""}'].map((bound) => ['--prefix', bound]),
    ['--start', nothing],
    ['--end', '[]'],
    ['a', nothing],
  ];
  for (const args of mistakes) await errorOf(2, ['remove', path, ...args]);
  expect(openAt(path).get('a')).toBe(1);
});

describe('oversize input', () => {
  test.each([
    [['put', 'k', '--file', '-'], /stdin is too large: the limit for a value is 536870912/],
    [['load', '--key', 'id'], /line 1: The record is too large: the limit is \d+ bytes/],
  ])('without an end is refused by %j', async ([command, ...args], problem) => {
    const child = startCli([command, storePath(), ...args]);
    const chunk = Buffer.alloc(MiB, 'x');
    let sent = 0;
    child.stdin.write('{"id":"');
    const endless = new Readable({ read: () => void (sent++, endless.push(chunk)) });
    endless.pipe(child.stdin);
    const { code, stderr } = await child.finished;
    expect([code, stderr]).toEqual([3, expect.stringMatching(problem)]);
    expect(sent).toBeLessThan(520);
  });

  test('in a file is refused by its size', async () => {
    const file = storePath('huge');
    writeFileSync(file, '');
    truncateSync(file, 513 * MiB);
    expect(await errorOf(3, ['put', storePath(), 'k', '--file', file])).toMatch(
      /limit for a value/,
    );
  });
});
