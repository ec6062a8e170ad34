import { expect, test } from 'vitest';
import { open } from '../../dist/index.js';
import { openAt, openFresh, storePath, withCode } from '../support/stores.js';

test('await using commits what is queued and closes the store, even on a throw', async () => {
  const path = storePath();
  const opened = open(path);
  const use = async (): Promise<void> => {
    await using db = opened;
    void db.put('k', 1);
    throw new Error('leaving');
  };
  await expect(use()).rejects.toThrow('leaving');
  expect([opened.status, openAt(path).get('k')]).toEqual(['closed', 1]);
});

test('await using on a named database leaves its store open', async () => {
  const db = openFresh();
  {
    await using named = db.openDB('named');
    void named.put('k', 1);
  }
  expect(db.openDB('named').get('k')).toBe(1);
});

test('using ends a snapshot', async () => {
  const db = openFresh();
  await db.put('k', 'old');
  const snapshot = db.useReadTransaction();
  {
    using transaction = snapshot;
    await db.put('k', 'new');
    expect(db.get('k', { transaction })).toBe('old');
  }
  expect(() => db.get('k', { transaction: snapshot })).toThrow(withCode('SLUICE_SNAPSHOT_ENDED'));
});
