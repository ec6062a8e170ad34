/* Type-checked twice, with this import as it is and changed to sluicedb. It is never run. */
import * as everything from 'lmdb';
import library, {
  ABORT,
  asBinary,
  type Binary,
  compareKeys,
  type CompressionOptions,
  type Database,
  type DatabaseClass,
  type DatabaseOptions,
  getLastVersion,
  type GetOptions,
  IF_EXISTS,
  type Key,
  levelup,
  open,
  openAsClass,
  type PutOptions,
  type RangeIterable,
  type RangeOptions,
  type RootDatabase,
  type RootDatabaseOptions,
  type RootDatabaseOptionsWithPath,
  SKIP,
  type Transaction,
  TransactionFlags,
  v8AccelerationEnabled,
} from 'lmdb';

declare function is<T>(value: T): T;
interface User {
  name: string;
}

const compression: CompressionOptions = { threshold: 1, dictionary: Buffer.alloc(8) };
const own: DatabaseOptions = {
  ...{ name: 'a', cache: { validated: true }, compression, encoding: 'ordered-binary' },
  ...{ sharedStructuresKey: Symbol.for('s'), useVersions: true, keyEncoding: 'uint32' },
  ...{ dupSort: false, strictAsyncOrder: true },
};
const store = is<RootDatabaseOptions>({
  maxDbs: 1,
  commitDelay: 1,
  mapSize: 1,
  pageSize: 4096,
  overlappingSync: true,
  separateFlushed: true,
  remapChunks: true,
  noMemInit: true,
  useWritemap: true,
  noSubdir: true,
  noSync: true,
  noMetaSync: true,
  readOnly: true,
  maxReaders: 1,
  encryptionKey: Buffer.alloc(32),
  eventTurnBatching: true,
  encoder: {},
  decoder: {},
  keyEncoder: {},
});
const withPath: RootDatabaseOptionsWithPath = { ...own, ...store, path: 'a' };

const root: RootDatabase = open('path', store);
const users: Database<User, string> = root.openDB<User, string>('users', own);
is<Database<number, [string, number]>>(root.openDB({ ...own, name: 'pairs' }));
is<Database<User, string>>(open<User, string>(withPath).openDB('inherits', {}));
is<library.Database<User>>(library.open<User>({}));
is<everything.RootDatabase>(everything.open({}));
is<ReturnType<typeof open>>(root);
declare const opened: [ReturnType<typeof open>, ReturnType<RootDatabase['openDB']>];
is<Database[]>(opened);
is<Key[]>([...opened[0].getKeys(), ...opened[1].getKeys()]);
is<Database[]>([root, users, levelup(users)]);
is<DatabaseClass<User, string>>(openAsClass<User, string>(withPath));

const ann: User = { name: 'Ann' };
const transaction: Transaction = users.useReadTransaction();
const at: GetOptions = { transaction };
is<Transaction>({ done() {} });
is<void>(transaction.done());
is<User | undefined>(users.get('a', at));
is<{ value: User; version?: number } | undefined>(users.getEntry('a', at));
is<(Buffer | undefined)[]>([users.getBinary('a'), users.getBinaryFast('a')]);
is<string>(users.retain(ann));
is<Promise<void>>(users.prefetch(['a'], () => {}));
is<Promise<(User | undefined)[]>>(users.getMany(['a'], (_, values) => values[0].name));
is<Promise<(User | undefined)[]>>(users.getAsync('a', at, (value) => value.name));
is<boolean[]>([users.doesExist('a'), users.doesExist('a', 1), users.doesExist('a', ann, at)]);

const flags: PutOptions = { append: true, appendDup: true, noOverwrite: true, noDupData: true };
is<Promise<boolean>[]>([
  ...[users.put('a', ann), users.put('a', ann, 1, IF_EXISTS), users.committed, users.flushed],
  ...[users.remove('a'), users.remove('a', 1), users.remove('a', ann)],
  ...[users.batch<void>(() => 1), users.ifVersion('a', 1, () => {}), users.ifNoExists('a', Date)],
  root.put([null, 1n, true], is<Binary>(asBinary(new Uint8Array(1)))),
]);
is<void[]>([users.putSync('a', ann), users.putSync('a', ann, 1), users.putSync('a', ann, flags)]);
is<boolean[]>([users.removeSync('a'), users.removeSync('a', ann), v8AccelerationEnabled]);
is<Parameters<typeof users.put>>(['a', ann, 1, 2]);
is<ReturnType<Database['batch']>>(Promise.resolve(true));
is<Pick<Database<User, string>, 'get' | 'put'>>({ get: () => ann, put: async () => true });

is<Promise<string>[]>([users.transaction(() => 'a'), users.childTransaction(() => 'a')]);
is<string>(users.transactionAsync(() => 'a'));
is<number>(users.transactionSync(() => 1, is<TransactionFlags>(TransactionFlags.ABORTABLE | 2)));
is<boolean[]>([users.transactionSync(() => ann.name) === ABORT, ann === SKIP]);
is<number[]>([users.getWriteTxnId(), users.readerCheck(), getLastVersion(), compareKeys(1, [''])]);

const range: RangeOptions = {
  ...{ start: is<Key>(['a', [1]]), end: Buffer.of(255), inclusiveEnd: true, exclusiveStart: true },
  ...{ reverse: true, versions: true, limit: 1, offset: 1, snapshot: false, transaction },
};
const entries: RangeIterable<{ key: string; value: User; version?: number }> = users.getRange();
const names = entries
  .filter(({ version }) => version)
  .flatMap(({ key, value }) => [key, value.name])
  .slice(0, 1);
names.forEach((name) => name.length);
names.onDone = () => {};
is<Iterable<string>>(names.mapError((error) => error.message));
is<Promise<string[]>>(names.asArray);
is<RangeIterable<Promise<number>>>(names.map(async (name) => name.length));
is<RangeIterable<unknown>>(names.map((name) => name || SKIP));
is<RangeIterable<string>>(names.map((name) => name || (SKIP as string)));
is<Promise<User>>(users.transaction(() => (ann.name ? ann : (ABORT as User))));
is<Key | undefined>(range.start);
is<(key: Key) => Key[] | string>((key) => (Array.isArray(key) ? key : String(key)));
export const read = <V, K extends Key>(db: Database<V, K>, key: K): V | undefined => db.get(key);
is<[string[], User[]]>([[...users.getKeys(range)], Array.from(users.getValues('a', range))]);
is<number[]>([users.getCount(range), users.getKeysCount(), users.getValuesCount('a')]);

is<number>((users.getStats() as Record<string, number>).entryCount);
is<number>((users.getStats() as { entryCount: number }).entryCount);
is<string>(users.readerList());
is<void[]>([users.resetReadTxn(), users.clearSync(), users.dropSync()]);
is<Promise<void>[]>([users.clear(), users.clearAsync(), users.drop(), users.deleteDB()]);
is<Promise<void>[]>([users.backup('path', true), users.close()]);
users.on('beforecommit', () => {});
users.on('aftercommit', ({ txnId, next }) => txnId + next);
users.on(is<'beforecommit' | 'aftercommit'>('aftercommit'), (event) => event);

// @ts-expect-error -- a value of another type
users.put('a', 1);
// @ts-expect-error -- a key of another type
users.get(1);
// @ts-expect-error -- the entry may be missing
is<User>(users.get('a'));
// @ts-expect-error -- not an option
open('path', { compresion: true });
