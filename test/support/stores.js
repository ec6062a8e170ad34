import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { open } from '../../dist/index.js';

/** Options that make segments tiny, or otherwise reach inside: `{ segmentSize, idleDelay, disk }`. */
export const tuning = (settings) => ({ [Symbol.for('sluicedb.tuning')]: settings });

/** A directory that is removed after the test. Hooks run last to first, so stores close before. */
export function scratchDirectory() {
  const path = realpathSync(mkdtempSync(join(tmpdir(), 'sluicedb-test-')));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** A path at which there is no store yet. */
export const storePath = (name = 'store') => join(scratchDirectory(), name);

/** Opens a store that is closed after the test. */
export function openAt(path, options) {
  const db = open(path, options);
  onTestFinished(() => db.close());
  return db;
}

export const openFresh = (options) => openAt(storePath(), options);

/** Closes the store, so that everything is in the tree, and opens it again. */
export async function reopen(db, options) {
  await db.close();
  return openAt(db.path, options);
}

/** For `toThrow` and `rejects.toThrow`: an error with this code, and a message that matches. */
export const withCode = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

export const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

/** A promise that the test resolves by calling `open`. */
export function gate() {
  let release;
  const promise = new Promise((resolve) => (release = resolve));
  return Object.assign(promise, { open: release });
}
