/* What lmdb-js's README shows and its declarations lack, and our objects under its types. */
import type * as lmdb from 'lmdb';
import * as sluicedb from 'sluicedb';

declare function is<T>(value: T): T;
declare const options: lmdb.RootDatabaseOptionsWithPath;
declare const range: lmdb.RangeOptions;

const db = sluicedb.open<string, number>(options);
is<lmdb.RootDatabase<string, number>>(db);
is<lmdb.Database<string, number>>(db.openDB('named'));
is<lmdb.RangeIterable<number>>(db.getKeys(range));
is<lmdb.Transaction>(db.useReadTransaction());
is<lmdb.Binary>(sluicedb.asBinary(Buffer.alloc(1)));
is<typeof lmdb.open>(sluicedb.open);

sluicedb.open().openDB('named', { encoding: 'cbor', encoder: {}, keyEncoder: {} });
sluicedb.open('path').openDB({ name: null });
sluicedb.levelup(db).get(1, (error, value) => error ?? value);
is<boolean>(db.putSync(1, sluicedb.asBinary(Buffer.alloc(1))));
is<Promise<boolean>>(db.batch([{ type: 'put', key: 1, value: 'a' }]));
is<number[]>(db.getKeys().asArray);
is<AsyncIterable<number>>(db.getKeys().map(async (key) => key));
db.once('aftercommit', ({ txnId }) => is<number>(txnId)).off('beforecommit', () => {});
new (sluicedb.openAsClass('path'))('named').get('a');
// @ts-expect-error -- not an event
db.on('commit', () => {});
