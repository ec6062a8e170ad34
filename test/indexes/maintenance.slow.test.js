import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { compact, repair, verify } from '../../dist/index.js';
import { errorOf, jsonLinesOf, output, runCli, storeWith } from '../cli/run-cli.js';
import { filesAt } from '../support/crashed-stores.js';
import { expectIndexesToMatch, putUsers, user, USER_INDEXES } from '../support/indexes.js';
import { openAt, storePath } from '../support/stores.js';

const USERS = { name: 'users', indexes: USER_INDEXES, sharedStructuresKey: Symbol.for('s') };
const storeOfUsers = (options) => storeWith((db) => putUsers(db, 300), { ...USERS, ...options });
const readUsers = (path, options) => openAt(path, { name: 'users', readOnly: true, ...options });

/** Changes the text wherever the data file has it. */
function replaceInDataFile(path, from, to) {
  const { data } = filesAt(path);
  writeFileSync(data, readFileSync(data, 'latin1').replaceAll(from, to), 'latin1');
}

test.for([{}, { encryptionKey: 'k'.repeat(32) }])(
  'backup, compact and repair keep the indexes, with %o',
  async (options) => {
    const path = await storeOfUsers(options);
    const db = openAt(path, { name: 'users', ...options });
    await db.removeRange({ start: 100 });
    await db.backup(`${path}-copy`, true);
    await db.close();
    await compact(path, options);
    expect(await repair(path, `${path}-repaired`, options)).toEqual({ entries: 100, problems: [] });
    for (const each of [path, `${path}-copy`, `${path}-repaired`]) {
      expect(await verify(each, options)).toEqual({ ok: true, entries: 100, problems: [] });
      expectIndexesToMatch(readUsers(each, options));
    }
  },
);

test('verify finds an index that differs from its entries, and repair builds it anew', async () => {
  const path = await storeWith(async (db) => {
    await putUsers(db, 3);
    // The state's fingerprint covers the last pages.
    await db.openDB('filler').put('k', 'x'.repeat(100_000));
  }, USERS);
  // A string in a value has its length in front of it, and a key has not.
  replaceInDataFile(path, '\xaeu1@example.org', '\xaeu7@example.org');
  const { problems } = await verify(path);
  const message = (pattern) => expect.stringMatching(pattern);
  expect(problems).toMatchObject([
    {
      database: 'users',
      key: 1,
      code: 'SLUICE_DAMAGED',
      message: message(/"email".* lacks an entry/),
    },
    { database: 'users', message: message(/"email".* belong to no entry/) },
  ]);
  await repair(path, `${path}-repaired`);
  expect(readUsers(`${path}-repaired`).index('email').get('u7@example.org')).toMatchObject({
    age: 21,
  });
});

test('repair reports an index that it cannot build, and keeps every entry', async () => {
  const path = await storeOfUsers();
  replaceInDataFile(path, '\xaeu1@example.org', '\xaeu2@example.org');
  expect(await repair(path, `${path}-repaired`)).toMatchObject({
    entries: 300,
    problems: [{ database: 'users', code: 'SLUICE_INDEX_NOT_READY' }],
  });
});

test('the command line keeps the indexes, and shows them but not their tables', async () => {
  const path = await storeOfUsers();
  const put = (key, value) => ['put', path, key, JSON.stringify(value), '--db', 'users'];
  await output(put('1', user(1000)));
  await output(['remove', path, '2', '--db', 'users']);
  expect(await errorOf(3, put('3', user(4)))).toMatch(/index "email" .* is unique/);
  expectIndexesToMatch(readUsers(path));
  const [{ databases }] = jsonLinesOf(await output(['stat', path, '--json']));
  expect(databases).toMatchObject([{ name: null }, { name: 'users', indexes: USER_INDEXES }]);
  expect(await output(['stat', path])).toMatch(
    /unique index email on email, index place on address.country and age/,
  );
});

test('dump and load carry the indexes, and to a new store the bounds of history', async () => {
  const history = { maxBytes: Infinity, maxAge: 5e6 };
  const input = await output(['dump', await storeOfUsers({ history })]);
  const [path, existing, text] = [storePath(), await storeWith(() => {}), storePath()];
  for (const each of [path, existing]) {
    await output(['load', each], { input });
    expectIndexesToMatch(readUsers(each));
    expect(readUsers(each).getStats().history).toEqual(each === path ? history : undefined);
  }
  expect(await output(['dump', path])).toBe(input);
  expect(await output(['stat', path])).toMatch(/History: +up to 5,000,000 milliseconds/);
  const { code, stderr } = await runCli(['load', text, '--dup-sort'], { input });
  expect([code, stderr]).toEqual([0, expect.stringMatching(/loses its indexes/)]);
});

test('databases that have indexes and no entries are dumped and loaded', async () => {
  const path = await storeWith(
    async (root) => {
      const emptied = root.openDB('emptied', { indexes: USER_INDEXES });
      await putUsers(emptied, 1);
      await emptied.take();
    },
    { indexes: USER_INDEXES },
  );
  const [input, copy] = [await output(['dump', path]), storePath()];
  await output(['load', copy], { input });
  expect(await output(['dump', copy])).toBe(input);
  const { indexes } = openAt(copy, { name: 'emptied' }).getStats();
  expect(Object.keys(indexes)).toEqual(Object.keys(USER_INDEXES));
});

test('an index that the entries of a dump do not fit costs none of the others', async () => {
  const indexes = { a: { field: 'a' }, b: { field: 'b' } };
  const path = await storeWith(
    (root) => {
      for (const key of [1, 2]) root.put(key, { a: 0, b: key });
      root.openDB('later', { indexes }).put(1, { a: 0 });
    },
    { indexes },
  );
  const input = (await output(['dump', path])).replace('"unique":false', '"unique":true');
  const copy = storePath();
  expect(await errorOf(3, ['load', copy], { input })).toMatch(/apart from 1 index: .*NOT_UNIQUE/);
  const root = openAt(copy);
  const names = [root, root.openDB('later')].map((db) => Object.keys(db.getStats().indexes));
  expect(names).toEqual([['b'], ['a', 'b']]);
});

test('a record that a unique index refuses is not counted as replaced by a later one', async () => {
  const path = await storeWith((db) => db.put(1, { a: 'taken' }), {
    indexes: { a: { field: 'a', unique: true } },
  });
  const input = '{"id":2,"a":"taken"}\n{"id":2,"a":"free"}\n{"id":1,"a":"free"}\n{"id":1}';
  const { stdout } = await runCli(['load', path, '--key', 'id', '--skip-bad', '--json'], { input });
  expect(JSON.parse(stdout)).toEqual({ entries: 2, replaced: 1, skipped: 2 });
});

test('a load that a unique index stops in its first commit does not claim a count', async () => {
  const options = { indexes: { a: { field: 'a', unique: true } } };
  const [from, to] = await Promise.all(
    [1, 2].map((key) => storeWith((db) => db.put(key, { a: 0 }), options)),
  );
  const input = await output(['dump', from]);
  expect(await errorOf(3, ['load', to, '--merge'], { input })).toMatch(
    /NOT_UNIQUE\)\. Some of the input may have been stored$/,
  );
});
