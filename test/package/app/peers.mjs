import { deepEqual, equal, throws } from 'node:assert/strict';
import { createRequire } from 'node:module';
import Keyv from 'keyv';
import { open, SluiceError } from 'sluicedb';
import { KeyvSluice } from 'sluicedb/keyv';
import { SluiceLevel } from 'sluicedb/level';

// However it is loaded, there is one copy of everything.
for (const name of ['sluicedb', 'sluicedb/level', 'sluicedb/keyv']) {
  deepEqual({ ...createRequire(import.meta.url)(name) }, { ...(await import(name)) });
}
throws(() => new SluiceLevel(), SluiceError);
throws(() => new KeyvSluice({}), SluiceError);

const path = process.argv[2];
const db = open(path, { encoding: 'cbor' });
const level = new SluiceLevel(path, { name: 'level' });
const keyv = new Keyv(new KeyvSluice(path));
await Promise.all([db.put('k', 'cbor'), level.put('k', 'level'), keyv.set('k', 'keyv')]);
equal([db.get('k'), await level.get('k'), await keyv.get('k')].join(), 'cbor,level,keyv');
await Promise.all([db.close(), level.close(), keyv.disconnect()]);
console.log('ok');
