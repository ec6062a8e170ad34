import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { open } from '../../dist/index.js';
import { crashedStore, filesAt } from '../support/crashed-stores.js';
import { windows } from '../support/platforms.js';
import { openAt, storePath, tuning, withCode } from '../support/stores.js';
import { forgeFrames } from './forgery.js';

const pathsUnder = (path) =>
  fs.readdirSync(path, { recursive: true }).map((name) => join(path, name));

describe('an encrypted store', () => {
  const encryptionKey = 'a key of thirty-two characters!!';
  const SECRETS = ['secret', Buffer.from('secret').toString('base64'), encryptionKey];

  async function writeSecrets(root) {
    const db = root.openDB('secret name', {
      sharedStructuresKey: 'secret structures',
      compression: { threshold: 20, dictionary: Buffer.from('secret dictionary'.repeat(4)) },
    });
    await db.put('secret key', { 'secret field': 'secret value' });
    await db.put('secret large', 'secret'.repeat(5000));
    await root.put('secret root key', 'secret'.repeat(5000));
  }

  const filesWithSecrets = (path) =>
    pathsUnder(path).filter(
      (file) =>
        fs.statSync(file).isFile() && SECRETS.some((s) => fs.readFileSync(file).includes(s)),
    );

  test('has no user bytes in the clear in any file, before or after a checkpoint', async () => {
    const plain = await crashedStore(writeSecrets);
    expect(filesWithSecrets(plain.path)).not.toEqual([]);

    const { path } = await crashedStore(writeSecrets, { encryptionKey });
    expect(filesWithSecrets(path)).toEqual([]);
    const db = open(path, { encryptionKey });
    expect(db.openDB('secret name').get('secret key')).toEqual({ 'secret field': 'secret value' });
    await db.close();
    expect(filesWithSecrets(path)).toEqual([]);
  });

  test('is refused without its key, or with another', async () => {
    const { path } = await crashedStore(writeSecrets, { encryptionKey });
    for (const options of [{}, { encryptionKey: 'x'.repeat(32) }]) {
      expect(() => open(path, options)).toThrow(withCode('SLUICE_WRONG_ENCRYPTION_KEY'));
    }
  });

  test.for([
    ['changed', (frames) => (frames[2].payload[20] ^= 1)],
    ['cut short', (frames) => (frames[2].payload = frames[2].payload.subarray(0, 8))],
    ['moved', (frames) => (frames[2].payload = frames[3].payload)],
  ])('reports a payload that was %s, whatever its checksum', async ([, change]) => {
    const store = await crashedStore(writeSecrets, { encryptionKey });
    forgeFrames(store.segments()[0], change);
    expect(() => open(store.path, { encryptionKey })).toThrow(
      withCode('SLUICE_DAMAGED', /fails authentication/),
    );
  });
});

describe.skipIf(windows.hasNoFileModes)("the journal's files", () => {
  const modeOf = (path) => fs.statSync(path).mode & 0o777;
  const widerThanOwner = ({ folder }) =>
    [folder, ...pathsUnder(folder)].filter((path) => modeOf(path) & 0o077);

  /** Makes new segments, and has the worker replace the state. */
  async function churn(db) {
    for (let key = 0; key < 20; key++) await db.put(key, 'x'.repeat(500));
  }

  test('follow permissionsMode', async () => {
    const store = filesAt(storePath());
    const db = open(store.path, { permissionsMode: 0o600, ...tuning({ segmentSize: 1000 }) });
    await churn(db);
    await db.close();
    expect(modeOf(store.data)).toBe(0o600);
    expect(widerThanOwner(store)).toEqual([]);
  });

  test('follow a chmod of the data file at the next open', async () => {
    const store = await crashedStore((db) => db.put('a', 1));
    for (const path of pathsUnder(store.folder)) fs.chmodSync(path, 0o644);
    fs.chmodSync(store.data, 0o600);
    openAt(store.path);
    expect(widerThanOwner(store)).toEqual([]);
  });

  test('follow a chmod of the data file of an open store at the next segment', async () => {
    const store = filesAt(storePath());
    const db = open(store.path, tuning({ segmentSize: 1000 }));
    fs.chmodSync(store.data, 0o600);
    await churn(db);
    await db.close();
    expect(widerThanOwner(store)).toEqual([]);
  });

  test('are open to the group that may write the data file, whatever the umask', async () => {
    const store = await crashedStore((db) => db.put('a', 1));
    fs.chmodSync(store.data, 0o660);
    const umask = process.umask(0o077);
    onTestFinished(() => process.umask(umask));
    await open(store.path).close();
    expect([store.state, ...store.segments()].map(modeOf)).toEqual([0o660, 0o660]);
  });

  test("belong to the data file's user and group, also when root makes them", async ({ skip }) => {
    skip(process.geteuid() !== 0, 'only root can give files away');
    const store = await crashedStore((db) => db.put('a', 1));
    fs.chownSync(store.data, 4321, 8765);
    fs.chmodSync(store.data, 0o640);
    await open(store.path).close();
    for (const path of [store.state, ...store.segments()]) {
      expect(fs.statSync(path)).toMatchObject({ uid: 4321, gid: 8765 });
    }
    expect(fs.statSync(store.folder).gid).toBe(8765);
    expect(modeOf(store.folder)).toBe(0o750);
  });
});
