import { existsSync, writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { openAt, storePath } from '../support/stores.js';
import { entriesOf, errorOf, output, startCli } from './run-cli.js';

const RECORDS = [
  { id: 1, name: 'Zoë 😀', tags: [{ text: '} ] "\\' }] },
  { id: 'b', $date: 'plain', place: { city: 'Köln' } },
];
const LINES = RECORDS.map((record) => `${JSON.stringify(record)}\n`).join('');
const utf16 = (text) => Buffer.from(text, 'utf16le');

async function load(input, flags = ['--key', 'id']) {
  const path = storePath();
  const printed = await output(['load', path, ...flags], { input });
  return { printed, db: openAt(path) };
}

test.each([
  ['JSON Lines', LINES],
  ['a byte-order mark and no final newline', `\ufeff${LINES.trimEnd()}`],
  ['CRLF and blank lines', `\r\n${LINES.replaceAll('\n', '\r\n \r\n')}`],
  ['UTF-16', utf16(`\ufeff${LINES}`)],
  ['big-endian UTF-16 without a mark', utf16(LINES).swap16()],
  ['an array on one line', JSON.stringify(RECORDS)],
  ['an indented array', JSON.stringify(RECORDS, null, 2)],
])('a file with %s gives the same entries', async (_form, content) => {
  const file = storePath('records.json');
  writeFileSync(file, content);
  const { printed, db } = await load('', [file, '--key', 'id']);
  expect(printed).toBe('Loaded 2 records\n');
  expect(entriesOf(db)).toEqual(RECORDS.map((value) => ({ key: value.id, value })));
});

test('records and characters may straddle the chunks of the input', async () => {
  const records = Array.from({ length: 3000 }, (_, id) => ({ id, text: '😀\\"'.repeat(id % 50) }));
  for (const encode of [Buffer.from, utf16]) {
    const { db } = await load(encode(JSON.stringify(records)));
    expect(entriesOf(db).map(({ value }) => value)).toEqual(records);
  }
});

test('several fields make an array key, and a field may be nested', async () => {
  const { db } = await load('{"a":{"b":"x"},"n":2}', ['--key', 'a.b', '--key', 'n', '--db', 'd']);
  expect([...db.openDB('d').getKeys()]).toEqual([['x', 2]]);
});

test('a number in the path of a field is an index into an array', async () => {
  const { db } = await load('{"at":[7,{"id":"x"}]}', ['--key', 'at.0', '--key', 'at.1.id']);
  expect([...db.getKeys()]).toEqual([[7, 'x']]);
});

test('ids beyond 2^53 keep their digits', async () => {
  const { db } = await load(
    '{"id":9007199254740993}\n{"id": 9007199254740992,"s":" 12345678901234567"}',
  );
  expect(db.get(9007199254740993n)).toEqual({ id: 9007199254740993n });
  expect(db.get(9007199254740992n)).toEqual({ id: 9007199254740992n, s: ' 12345678901234567' });
});

test('records that replace another are counted', async () => {
  const { printed, db } = await load('{"id":1,"n":1}\n{"id":1,"n":2}');
  expect(printed).toBe('Loaded 2 records, of which 1 replaced one with the same key\n');
  expect(db.get(1).n).toBe(2);
});

test.each([
  ['broken JSON', '{"id":3,}', /Not valid JSON/],
  ['an unclosed object', '{"id":3,', /a brace or comma is missing/],
  ['an unclosed string', '{"id":"3}', /string is not closed/],
  ['no object', 'id,name', /Expected a JSON object/],
  ['no key', '{"ID":3}', /no field "id" \(it has "ID"\)/],
  ['a null key', '{"id":null}', /"id" is null/],
  ['a key that is too long', `{"id":"${'k'.repeat(5000)}"}`, /SLUICE_KEY_TOO_LARGE/],
  ['a legacy code page', Buffer.from('{"id":"\xe9"}', 'latin1'), /not UTF-8/],
])('a record with %s is named by its line, and those before it stay', async (_kind, bad, why) => {
  const path = storePath();
  const parts = ['{"id":1}\r\n\r\n{"id":2}\r\n', bad, '\r\n{"id":4}\r\n'];
  const input = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const error = await errorOf(3, ['load', path, '--key', 'id'], { input });
  expect(error).toMatch(/^stdin, line 4: .*Stored: the first 2 records, and nothing after$/);
  expect(error).toMatch(why);
  expect([...openAt(path).getKeys()]).toEqual([1, 2]);
});

test('an array names the record too, and must be closed', async () => {
  const args = () => ['load', storePath(), '--key', 'id'];
  expect(await errorOf(3, args(), { input: '[{"id":1},{}]' })).toMatch(/line 1 \(record 2\)/);
  expect(await errorOf(3, args(), { input: '[{"id":1},' })).toMatch(/cut short/);
});

test('a wrong field, or a missing or empty file, creates no store', async () => {
  const path = storePath();
  const error = await errorOf(3, ['load', path, '--key', 'nope'], { input: LINES });
  expect(error).toMatch(/Nothing was stored$/);
  expect(await errorOf(3, ['load', path, `${path}.json`, '--key', 'id'])).toMatch(/no file/);
  expect(await errorOf(3, ['load', path, '--key', 'id'], { input: '\n' })).toMatch(/is empty/);
  expect(existsSync(path)).toBe(false);
});

test('an interrupt says what was stored', async () => {
  const db = openAt(storePath());
  const child = startCli(['load', db.path, '--key', 'id']);
  child.stdin.write('{"id":1}\n{"id"');
  await vi.waitUntil(() => db.doesExist(1), { timeout: 30_000 });
  child.kill('SIGINT');
  expect(await child.finished).toMatchObject({
    code: 130,
    stderr: 'sluicedb: Interrupted. Stored: the first 1 record, and nothing after\n',
  });
});
