import { existsSync, writeFileSync } from 'node:fs';
import { open as openLmdb } from 'lmdb';
import { describe, expect, test, vi } from 'vitest';
import { openAt, storePath } from '../support/stores.js';
import {
  errorOf,
  jsonLinesOf,
  linesOf,
  output,
  runCli,
  startCli,
  storeOf,
  storeWith,
} from './run-cli.js';

describe('put and get', () => {
  test('an argument is JSON if it looks like JSON, and otherwise a string', async () => {
    const path = storePath();
    const cases = [
      ['k', 'v', 'k', 'v'],
      ['42', '-1.5', 42, -1.5],
      ['"42"', '007', '42', '007'],
      [
        '["user",-1]',
        '{"at":{"$date":"1970-01-01T00:00:01Z"}}',
        ['user', -1],
        { at: new Date(1000) },
      ],
      ['-7', '12345678901234567890', -7, 12345678901234567890n],
    ];
    await Promise.all(cases.map(([key, value]) => output(['put', path, key, value])));
    await output(['put', path, '1', '[unclosed', '--string']);
    const db = openAt(path);
    for (const [, , key, value] of cases) expect(db.get(key)).toEqual(value);
    expect(db.get('1')).toBe('[unclosed');
    expect(await output(['get', path, 'k'])).toBe('v\n');
    expect(await output(['get', path, '["user",-1]'])).toBe(
      '{"at":{"$date":"1970-01-01T00:00:01.000Z"}}\n',
    );
  });

  test('a wrong argument is refused, and creates no store', async () => {
    const path = storePath();
    expect(await errorOf(2, ['put', path, 'k', '{name:1}'])).toMatch(/as JSON.*--string/);
    expect(await errorOf(2, ['put', path, 'k', 'v', '--ttl', '5'])).toMatch(/--expiry/);
    expect(existsSync(path)).toBe(false);
  });

  test('a value that the encoding would change is refused', async () => {
    const path = await storeOf([['k', 1]], { encoding: 'json' });
    const error = await errorOf(3, ['put', path, 'k', '{"$set":[1]}']);
    expect(error).toMatch(/json cannot hold/);
    expect(openAt(path).get('k')).toBe(1);
  });

  test('an absent key exits with 1, and points to the string that looks like it', async () => {
    const path = await storeOf([['7', 'seven']]);
    expect(await errorOf(1, ['get', path, 'x'])).toBe('There is no key "x" in the root database');
    expect(await errorOf(1, ['get', path, '7'])).toMatch(/add --string/);
  });

  test('bytes pass through a binary database unchanged', async () => {
    const path = storePath();
    const input = Buffer.from([0xff, 0, 10, 27, 10]);
    const settings = ['--encoding', 'binary', '--key-encoding', 'binary'];
    await output(['put', path, '12', '--file', '-', ...settings], { input });
    expect((await runCli(['get', path, '12'])).bytes).toEqual(input);
    expect(openAt(path).get(Buffer.from('12'))).toEqual(input);
  });

  test('a put raises the version, and may expire', async () => {
    const path = await storeWith((db) => db.put('k', 0, 4), { useVersions: true, expiry: true });
    const before = Date.now();
    await output(['put', path, 'k', '1', '--ttl', '600000']);
    const [entry] = jsonLinesOf(await output(['get', path, 'k', '--json']));
    expect(entry).toEqual({ key: 'k', value: 1, version: 5, expires: expect.any(Number) });
    expect(entry.expires).toBeGreaterThanOrEqual(before + 600_000);
  });

  test('they work beside an application that has the store open', async () => {
    const db = openAt(storePath(), { cache: true });
    await db.put('k', 'from the application');
    expect(await output(['get', db.path, 'k'])).toBe('from the application\n');
    await output(['put', db.path, 'k', 'from the shell']);
    expect(db.get('k')).toBe('from the shell');
  });
});

describe('keys', () => {
  test('each key is printed as it must be typed', async () => {
    const keys = [
      null,
      Symbol.for('s'),
      true,
      -1,
      2 ** 60,
      '',
      '5',
      '[x',
      'a b',
      ['a b', 1],
      'line\nbreak',
    ];
    keys.push(Buffer.from([0xfe, 0xff]));
    const path = await storeOf(keys.map((key, index) => [key, index]));
    const lines = linesOf(await output(['keys', path]));
    expect(lines).toEqual([
      ...[
        'null',
        '{"$symbol":"s"}',
        'true',
        '-1',
        '1.152921504606847e+18',
        '""',
        '"5"',
        '"[x"',
        'a b',
        '["a b",1]',
      ],
      ...['"line\\nbreak"', '{"$bytes":"/v8="}'],
    ]);
    const values = await Promise.all(lines.map((line) => output(['get', path, line])));
    expect(values.map(Number)).toEqual([...keys.keys()]);
  });

  test.each([
    [['--prefix', 'b'], 'b1\nb2\n'],
    [['--start', 'a', '--end', 'b2', '--exclusive-start', '--inclusive-end'], 'b1\nb2\n'],
    [['--reverse', '--offset', '1', '--limit', '2', '--json'], '"b2"\n"b1"\n'],
    [['--start', 'b', '--count'], '3\n'],
    [['--limit', '1', '--values'], 'a\t{"key":"a"}\n'],
  ])('it takes %j', async (flags, expected) => {
    const path = await storeOf(['a', 'b1', 'b2', 'c'].map((key) => [key, { key }]));
    expect(await output(['keys', path, ...flags])).toBe(expected);
  });
});

describe('remove', () => {
  test('it removes a key or a range, and never everything by omission', async () => {
    const path = await storeOf(['a', 'b1', 'b2', 'c'].map((key) => [key, 1]));
    await errorOf(2, ['remove', path]);
    await errorOf(2, ['remove', path, '--prefix', '']);
    await errorOf(1, ['remove', path, 'x']);
    expect(await output(['remove', path, 'a'])).toBe('');
    expect(await output(['remove', path, '--prefix', 'b'])).toBe('Removed 2 entries\n');
    expect([...openAt(path).getKeys()]).toEqual(['c']);
  });

  test('with dupSort it removes one value or all', async () => {
    const entries = [1, 2, 3].map((value) => ['k', value]);
    const path = await storeOf(entries, { dupSort: true, encoding: 'ordered-binary' });
    await output(['remove', path, 'k', '2']);
    expect(await output(['get', path, 'k'])).toBe('1\n3\n');
    expect(await output(['remove', path, 'k', '--json'])).toBe('{"removed":2}\n');
  });
});

test('stat lists every database with its entries and settings', async () => {
  const path = await storeWith((root) => {
    root.openDB('users', { encoding: 'json', useVersions: true }).put(1, 'Ada');
  });
  expect(await output(['stat', path])).toMatch(/users +1 +json values, .*versions/);
  const stats = JSON.parse(await output(['stat', path, '--json']));
  expect(stats.bytesOnDisk).toBeGreaterThan(0);
  expect(stats.databases).toMatchObject([
    { name: null, entryCount: 0 },
    { name: 'users', entryCount: 1, settings: { encoding: 'json' } },
  ]);
});

test("watch prints another process's changes in its range until it is interrupted", async () => {
  const db = openAt(storePath());
  await db.put('other', 0);
  const child = startCli(['watch', db.path, '--prefix', 'k', '--json']);
  let printed = '';
  child.stdout.on('data', (chunk) => (printed += chunk));
  const patience = { timeout: 30_000 };
  await vi.waitUntil(() => db.put('k-ready', 0).then(() => printed), patience);
  await Promise.all([db.put('k', 1n), db.put('other', 1), db.remove('k'), db.clearAsync()]);
  await vi.waitUntil(() => printed.includes('clear'), patience);
  child.kill('SIGINT');
  const { code, stdout, stderr } = await child.finished;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const txnId = expect.any(Number);
  expect(jsonLinesOf(stdout).filter(({ key }) => key !== 'k-ready')).toEqual([
    { type: 'put', key: 'k', value: { $bigint: '1' }, txnId },
    { type: 'remove', key: 'k', txnId },
    { type: 'clear', txnId },
  ]);
});

test('backup copies a store that is in use, and overwrites nothing', async () => {
  const db = openAt(storePath());
  await db.put('k', 'v');
  const target = storePath();
  await output(['backup', db.path, target]);
  await db.put('k', 'later');
  expect(await errorOf(3, ['backup', db.path, target])).toMatch(/SLUICE_ALREADY_EXISTS/);
  expect(openAt(target).get('k')).toBe('v');
});

describe('a store that lmdb-js wrote', () => {
  const foreignStore = (value, options) => storeWith((db) => db.put('k', value), options, openLmdb);

  test('it is read with flags, and the error without them says so', async () => {
    const path = await foreignStore('Ada', { encoding: 'string' });
    expect(await errorOf(3, ['get', path, 'k'])).toMatch(/not recorded.*--encoding/);
    expect(await output(['get', path, 'k', '--encoding', 'string'])).toBe('Ada\n');
  });

  test('a write cannot record settings that its values do not have', async () => {
    const path = await foreignStore('Ada', { encoding: 'string' });
    expect(await errorOf(3, ['put', path, 'n', 'x'])).toMatch(/not recorded/);
    expect(await errorOf(3, ['put', path, 'n', 'x', '--encoding', 'cbor'])).toMatch(/MISMATCH/);
    await output(['put', path, 'n', 'x', '--encoding', 'string']);
    expect(await output(['keys', path, '--values'])).toBe('k\tAda\nn\tx\n');
  });

  test('its dictionary must be given', async () => {
    const dictionary = Array.from({ length: 10_000 }, (_, n) => String(n).padStart(4)).join('');
    const value = dictionary.slice(0, 2000);
    const path = await foreignStore(value, {
      compression: { dictionary: Buffer.from(dictionary) },
    });
    const file = storePath('dictionary');
    writeFileSync(file, dictionary);
    expect(await errorOf(3, ['get', path, 'k'])).toMatch(/dictionary/);
    expect(await errorOf(3, ['get', path, 'k', '--compression'])).toMatch(/dictionary.*MISMATCH/);
    expect(await output(['get', path, 'k', '--dictionary', file])).toBe(`${value}\n`);
    expect(await output(['dump', path, '--dictionary', file])).toContain(`"value":"${value}"}`);
  });
});

test('the encryption key comes from the environment or a file', async () => {
  const encryptionKey = 'k'.repeat(32);
  const path = await storeOf([['k', 'secret']], { encryptionKey });
  const file = storePath('key');
  writeFileSync(file, `${Buffer.from(encryptionKey).toString('hex')}\n`);
  const env = { SLUICEDB_ENCRYPTION_KEY: encryptionKey };
  expect(await output(['get', path, 'k'], { env })).toBe('secret\n');
  expect(await output(['get', path, 'k', '--encryption-key-file', file])).toBe('secret\n');
  expect(await errorOf(3, ['get', path, 'k'])).toMatch(/SLUICEDB_ENCRYPTION_KEY/);
  const short = { env: { SLUICEDB_ENCRYPTION_KEY: 'hunter2' } };
  expect(await errorOf(2, ['get', path, 'k'], short)).not.toMatch(/hunter2/);
  const inPlace = await errorOf(3, ['get', path, 'k', '--encryption-key-file', encryptionKey]);
  expect(inPlace).toMatch(/must name a file/);
  expect(inPlace).not.toContain(encryptionKey);
});
