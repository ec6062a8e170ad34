// Only compiled, never run: as an ES module and as CommonJS.
import Keyv from 'keyv';
import sluicedb, { type Database, open, SluiceError } from 'sluicedb';
import DefaultKeyv, { KeyvSluice } from 'sluicedb/keyv';
import DefaultLevel, { SluiceLevel } from 'sluicedb/level';

const db: Database<number, string> = open<number, string>('store', { compression: true });
export const count: number | undefined = db.get('k');
// @ts-expect-error -- the values are numbers
void db.put('k', 'text');
// @ts-expect-error -- there is no such encoding
sluicedb.open('store', { encoding: 'xml' });
export const isClosed = (error: unknown) =>
  error instanceof SluiceError && error.code === 'SLUICE_CLOSED';

const level: DefaultLevel<string, number> = new SluiceLevel('level', { valueEncoding: 'json' });
export const value: Promise<number | undefined> = level.get('k');
export const people = level.sublevel('people');
// @ts-expect-error -- a location is needed
new DefaultLevel();

export const cache = new Keyv<number>(new KeyvSluice('cache'), { namespace: 'counts' });
export const other = new Keyv({ store: new DefaultKeyv({ path: 'cache', noSync: true }) });
// @ts-expect-error -- the adapter chooses the encoding
new KeyvSluice('cache', { encoding: 'json' });
