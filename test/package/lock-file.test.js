import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CHECKOUT } from './install.js';

const { packages } = JSON.parse(readFileSync(join(CHECKOUT, 'package-lock.json'), 'utf8'));
const locked = Object.entries(packages).filter(([path]) => path !== '');

test('the lock file pins each package by its hash, and names no registry', () => {
  expect(locked.filter(([, { integrity, resolved }]) => !integrity || resolved)).toEqual([]);
});

test('the lock file has the binaries of every platform, so that npm ci compiles on none', () => {
  const missing = locked.flatMap(([path, { optionalDependencies = {} }]) =>
    Object.keys(optionalDependencies).filter(
      (name) => !packages[`node_modules/${name}`] && !packages[`${path}/node_modules/${name}`],
    ),
  );
  expect(missing).toEqual([]);
  expect(packages['node_modules/@lmdb/lmdb-darwin-arm64']).toBeDefined();
});

test("the package lists the engine's binaries as its own, since Gatsby looks for them there", () => {
  const engine = packages['node_modules/lmdb-engine'];
  expect(packages[''].optionalDependencies).toEqual(engine.optionalDependencies);
});
