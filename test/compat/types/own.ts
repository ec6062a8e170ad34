/* What our declarations add to those of lmdb-js. It is never run. */
import {
  ABORT,
  compareKeys,
  type Database,
  type Key,
  open,
  type RangeOptions,
  SKIP,
} from 'sluicedb';
import { openBlobs } from 'sluicedb/blobs';

declare function is<T>(value: T): T;
/** Unlike `is`, it takes neither `any` nor a narrower type. */
declare function exactly<T>(): <U>(
  value: U,
  ...same: (<X>() => X extends T ? 1 : 2) extends <X>() => X extends U ? 1 : 2 ? [] : [never]
) => void;

interface User {
  id: number;
  email?: string | null;
  address?: { country: string };
  tags: string[];
}

const root = open('path');
const users = root.openDB<User, string>('users');

exactly<number[]>()([...users.getRange().map((e) => (e.value.email ? e.value.id : SKIP))]);
exactly<string[]>()([...users.getKeys().slice(1)]);

export async function aborting(user: User): Promise<void> {
  const result = await users.transaction(() => (user.id ? user : ABORT));
  if (result !== ABORT) exactly<User>()(result);
  exactly<User>()(await users.update('a', (found) => found ?? ABORT));
  exactly<string | undefined>()((await users.take({ prefix: 'a' }))?.key);
}

const pair = ['a', 1] as const;
const pairs = root.openDB<number, [string, number]>('pairs');
for (const db of [root, pairs, root.openDB<number, readonly [string, number]>('readonly')]) {
  is<Database<number, any>>(db); // eslint-disable-line @typescript-eslint/no-explicit-any
}
root.put(pair, 1);
root.getMany([pair] as const);
pairs.put(pair, 1);
pairs.batch([{ type: 'del', key: pair }]);
pairs.getRange({ start: pair, prefix: ['a'] as const });
root.openDB<number, typeof pair>('exact').get(pair);
compareKeys(pair, pair);
const files = openBlobs(root, 'files');
files.createWriteStream(pair);
files.createReadStream(pair);
files.remove(pair);
files.list({ prefix: pair });
openBlobs<User, [string, number]>(root, 'files').stat(pair);
openBlobs<User, readonly [string, number]>(root, 'files').stat(pair);
openBlobs(open<User, readonly [string, number]>('readonly'), 'files');
// @ts-expect-error -- a key of another type
pairs.get([1, 'a'] as const);
// @ts-expect-error -- a bound of another type
is<RangeOptions<string>>({ start: 1 });

// What the released declarations allowed.
is<User | undefined>(root.openDB<User>('users', { create: false }).get('a'));
is<Promise<User>>(users.update('a', (found) => found));
users.getRange({ start: 1 });

const indexes = {
  email: { field: 'email', unique: true },
  place: { field: ['address.country', 'id'] },
  tags: { field: 'tags', multi: true },
  misspelt: { field: 'emial' },
} as const;
const stated = root.openDB<User, string, typeof indexes>('users', { indexes });
exactly<User | undefined>()(stated.index('email').get('ada@example.org'));
exactly<string>()(stated.index('email').getRange().asArray[0].indexKey);
exactly<[string, number]>()(stated.index('place').getRange({ prefix: ['FR'] }).asArray[0].indexKey);
exactly<string>()(stated.index('tags').getRange().asArray[0].indexKey);
exactly<string[]>()([...stated.index('tags').getKeys()]);
stated.index('place').get(pair);
is<Database<User, string>>(stated);
is<Database>(stated);
openBlobs(stated, 'files');
// @ts-expect-error -- there is no such index
stated.index('mail');
// @ts-expect-error -- a key of another type
stated.index('email').get(1);
// @ts-expect-error -- the values have no such field
stated.index('misspelt').get('a');

const inferred = open<User>('path').openDB('users', {
  indexes: { id: { field: ['id', 'tags.0'] } },
});
exactly<[number, string]>()(inferred.index('id').getRange().asArray[0].indexKey);
const untyped = open({ indexes: { email: { field: 'email' } } });
exactly<Key>()(untyped.index('email').getRange().asArray[0].indexKey);
// @ts-expect-error -- there is no such index
untyped.index('mail');
// With some type arguments given, TypeScript infers no others.
exactly<User | undefined>()(root.openDB<User>('users', { indexes }).index('any').get(1));
// @ts-expect-error -- an index needs a field
root.openDB('users', { indexes: { email: { unique: true } } });
