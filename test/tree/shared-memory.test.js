import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { Tree } from '../../build/tree/tree.js';
import { gate, storePath, withCode } from '../support/stores.js';

const TREE = new URL('../../build/tree/tree.js', import.meta.url).href;
const KEY = Buffer.from('key');

function newLocation() {
  const path = storePath();
  mkdirSync(path);
  return { path, singleFile: false };
}

function openTree(location = newLocation()) {
  const tree = new Tree(location, {});
  onTestFinished(() => tree.close());
  return tree;
}

test('a lock is held once, and its release calls those who failed to take it', async () => {
  const { sharedMemory } = openTree();
  const unlocked = gate();
  expect(sharedMemory.attemptLock(KEY)).toBe(true);
  expect(sharedMemory.attemptLock(KEY, unlocked.open)).toBe(false);
  expect([sharedMemory.hasLock(KEY), sharedMemory.unlock(KEY)]).toEqual([true, true]);
  await unlocked;
  expect([sharedMemory.hasLock(KEY), sharedMemory.unlock(KEY)]).toEqual([false, false]);
});

test('another thread shares buffers and notifications, and its locks end with it', async () => {
  const location = newLocation();
  const { sharedMemory } = openTree(location);
  const notified = gate();
  const bytes = new Uint8Array(sharedMemory.buffer(KEY, Uint8Array.of(1).buffer, notified.open));
  const source = `import(${JSON.stringify(TREE)}).then(({ Tree }) => {
    const { sharedMemory } = (globalThis.tree = new Tree(${JSON.stringify(location)}, {}));
    const key = Buffer.from('key');
    new Uint8Array(sharedMemory.buffer(key, new ArrayBuffer(1)))[0] += sharedMemory.attemptLock(key);
    sharedMemory.notify(key);
  })`;
  await Promise.all([once(new Worker(source, { eval: true }), 'exit'), notified]);
  expect(bytes[0]).toBe(2);
  expect(sharedMemory.hasLock(KEY)).toBe(false);
});

test("no key of a user reaches the tree's own lock", () => {
  const tree = openTree();
  expect(tree.sharedMemory.attemptLock(Buffer.from('sluicedb handles'))).toBe(true);
  expect(tree.openTable('absent')).toBeUndefined();
});

test('after close, calls are refused and buffers stay readable', () => {
  const tree = new Tree(newLocation(), {});
  const { sharedMemory } = tree;
  const bytes = new Uint8Array(sharedMemory.buffer(KEY, Uint8Array.of(7).buffer));
  expect(() => sharedMemory.hasLock(Buffer.alloc(4096))).toThrow(withCode('SLUICE_KEY_TOO_LARGE'));
  tree.close();
  for (const method of ['attemptLock', 'unlock', 'hasLock', 'buffer', 'notify']) {
    expect(() => sharedMemory[method](KEY)).toThrow(withCode('SLUICE_CLOSED'));
  }
  expect(bytes[0]).toBe(7);
});
