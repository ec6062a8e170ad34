import { existsSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { RecordFaults } from '../../build/cli/loading/record-faults.js';
import { RecordPath } from '../../build/cli/loading/record-path.js';
import { RecordSplitter } from '../../build/cli/loading/record-splitter.js';
import { openAt, storePath } from '../support/stores.js';
import { errorOf, linesOf, output, runCli, startCli, storeWith } from './run-cli.js';

const load = (path, input, ...flags) => runCli(['load', path, '--key', 'id', ...flags], { input });
const failure = (input, ...flags) =>
  errorOf(3, ['load', storePath(), '--key', 'id', ...flags], { input });
const keysAt = (path) => [...openAt(path).getKeys()];

/** The ids of the records and the lines of the skipped ones, which must not depend on the chunks. */
function split(text, path) {
  const outcomes = [1, 7, Infinity].map((size) => {
    const outcome = { ids: [], skipped: [] };
    const faults = new RecordFaults('input', 'skip');
    faults.meet = ({ line }) => outcome.skipped.push(line);
    const splitter = new RecordSplitter(faults, path && new RecordPath(path), (record) =>
      outcome.ids.push(JSON.parse(record).id),
    );
    const bytes = Buffer.from(text);
    for (let at = 0; at < bytes.length; at += size) splitter.push(bytes.subarray(at, at + size));
    splitter.end();
    return outcome;
  });
  expect(outcomes.slice(1)).toEqual([outcomes[0], outcomes[0]]);
  return outcomes[0];
}

describe('--skip-bad', () => {
  test('reports and counts each bad record, and stores the others', async () => {
    const path = storePath();
    const bad = ['{"id":null}', '{}', '{"id":1,}', `{"id":"${'k'.repeat(5000)}"}`, '{"id":"\xe9"}'];
    const input = Buffer.from(['{"id":1}', ...bad, '{"id":2}'].join('\n'), 'latin1');
    const { code, stdout, stderr } = await load(path, input, '--skip-bad');
    expect([code, stdout]).toEqual([0, 'Loaded 2 records, and skipped 5 bad ones\n']);
    expect(linesOf(stderr)).toEqual(
      [/null/, /no field/, /Not valid JSON/, /TOO_LARGE/, /UTF-8/].map((why, i) =>
        expect.stringMatching(`^sluicedb: Skipped stdin, line ${i + 2}: .*${why.source}`),
      ),
    );
    expect(keysAt(path)).toEqual([1, 2]);
    expect(await failure(input)).toMatch(/line 2: .* add --skip-bad\. Stored: the first 1/);
  });

  test.each([
    ['a line that is no JSON', '{"id":1}\noops, {"id":9}\n  {"id":2}', [2]],
    ['an unclosed string', '{"id":1}\r\n{"id":"9}\r\n{"id":2}\r\n', [2]],
    ['an unclosed object', '  {"id":1}\n  {"id":9,\n  {"id":2}', [2]],
    ['a line that would draw in the next', '{"id":9,"a":\n{"id":1}\n{"id":2}\n{"id"', [1, 4]],
    ['the same at the end', '{"id":1}\n{"id":9,"a":[\n{"id":2}', [2]],
    [
      'a record over lines',
      '{"id":1}\n{\n  "a": "x,\n  "b": [\n    {"id":9}\n  ]\n}\n{"id":2}',
      [2],
    ],
    [
      'other values in an array',
      '[null,{"id":1},"],\\"",\n[[1],[{"id":9}]],{"id":2},7]',
      [1, 1, 2, 2],
    ],
  ])('finds the next record after %s', (_kind, text, skipped) => {
    expect(split(text)).toEqual({ ids: [1, 2], skipped });
  });

  test('skips a record that a unique index refuses', async () => {
    const indexes = { email: { field: 'email', unique: true } };
    const path = await storeWith((db) => db.put(0, { email: 'a' }), { indexes });
    const input = '{"id":1,"email":"a"}\n{"id":2,"email":"b"}\n{"id":3,"email":"b"}';
    const { stdout, stderr } = await load(path, input, '--skip-bad', '--json');
    expect(JSON.parse(stdout)).toEqual({ entries: 1, replaced: 0, skipped: 2 });
    expect(stderr).toMatch(/line 1: .*NOT_UNIQUE.*\n.*line 3: /);
    expect(keysAt(path)).toEqual([0, 2]);
    expect((await load(path, input)).stderr).toMatch(/^sluicedb: stdin, line 1: .*--skip-bad/);
  });

  test('still fails if every record is bad, an array is broken, or the store is at fault', async () => {
    const path = storePath();
    expect(await load(path, '{"a":1}\n{"a":2}', '--skip-bad')).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/Every record of stdin is bad: 2 were skipped/),
    });
    expect(existsSync(path)).toBe(false);
    expect(await failure('[{"id":1},{"id":2,{"id":3}]', '--skip-bad')).toMatch(/record 2.*first 1/);
    const written = await storeWith((db) => db.put(1, 1));
    const args = ['load', written, '--key', 'id', '--skip-bad', '--encoding', 'json'];
    expect(await errorOf(3, args, { input: '{"id":1}' })).toMatch(/SETTINGS_MISMATCH/);
    expect(await errorOf(2, ['load', path, '--skip-bad'])).toMatch(/need --key/);
  });
});

describe('--records', () => {
  test.each([
    [
      'features',
      '\ufeff{"a":{"features":[{"id":9}]},"b":"features","features":[{"id":1},{"id":2}],"c":[{}]}',
    ],
    ['data.items', '{"items":[{"id":9}],"data":{"x":"\\"]},","items":[{"id":1},{"id":2}]}}'],
    ['a.b', '{"a.b":[{"id":1},{"id":2}]}'],
    ['städte', '{"st\\u00e4dte":[{"id":1}]}\n{"städte":[]}\n{"städte":[{"id":2}]}'],
    ['1', '[[{"id":9}],[{"id":1},{"id":2}]]'],
  ])('finds the records at %s, and no others', (path, text) => {
    expect(split(text, path)).toEqual({ ids: [1, 2], skipped: [] });
  });

  test('stores records before their document has ended', async () => {
    const db = openAt(storePath());
    const child = startCli(['load', db.path, '--key', 'id', '--records', 'features']);
    child.stdin.write('{"type":"FeatureCollection","features":[{"id":1},');
    await vi.waitUntil(() => db.doesExist(1), { timeout: 30_000 });
    child.stdin.end('{"id":2}],"bbox":[1,2]}');
    expect(await child.finished).toMatchObject({ code: 0, stdout: 'Loaded 2 records\n' });
  });

  test('is suggested, and says where the records are if its path is wrong', async () => {
    const input = '{"bbox":[1],"data":{"rows":[{"id":1}]}}';
    expect(await failure(input)).toMatch(/in "data.rows", name that with --records/);
    expect(await failure(input, '--records', 'data')).toMatch(/no array at "data".*: data.rows\./);
    expect(await failure(input.slice(0, -1), '--records', 'data.rows')).toMatch(/cut short/);
    expect(() => split('{"a":[1},"rows":[]}', 'rows')).toThrow(/line 1: Not valid JSON/);
  });
});

test.each([
  ['id,name\n1,Ada\n', /looks like CSV/],
  [Buffer.from('\ufeffPeople\r\n"id";"name"\r\n', 'utf16le'), /looks like CSV/],
  ['id\tname\n', /looks like TSV/],
  ['PAR1\0,\n', /binary file/],
])('another format is named as such, even with --skip-bad: %j', async (input, why) => {
  expect(await failure(input, '--skip-bad')).toMatch(why);
});

test('keys with no match gives the hints that get gives, and still succeeds', async () => {
  const path = await storeWith((root) => root.openDB('zips').put('10001', 'New York'));
  const keys = (...flags) => runCli(['keys', path, ...flags]);
  expect(await keys()).toMatchObject({
    code: 0,
    stdout: '',
    stderr: expect.stringMatching(/root database\. It is empty: choose a named one with --db\n$/),
  });
  expect(await keys('--db', 'zips', '--prefix', '100', '--count')).toMatchObject({
    code: 0,
    stdout: '0\n',
    stderr: expect.stringMatching(/The string "10001" is a key: add --string\n$/),
  });
  expect(await output(['keys', path, '--db', 'zips', '--prefix', '9'])).toBe('');
});
