import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { compileScript, runFromCache, saveCache } from '../../build/base/code-cache.js';
import { copyPackage } from '../support/package-copy.js';
import { outputOf } from '../support/processes.js';
import { scratchDirectory, storePath } from '../support/stores.js';

describe('a script with a cache', () => {
  function cachedScript() {
    const directory = scratchDirectory();
    const file = join(directory, 'script.cjs');
    const source = Buffer.from('module.exports = [require("x"), 1];');
    writeFileSync(file, source);
    saveCache(compileScript(source, file), source, file);
    const [cache] = readdirSync(directory).filter((name) => name.endsWith('.cache'));
    return { file, cache: join(directory, cache) };
  }

  test('runs from it, with the given require', () => {
    expect(runFromCache(cachedScript().file, (id) => id)).toEqual({ exports: ['x', 1] });
  });

  test('does not use it after an edit that keeps its length, which V8 would miss', () => {
    const { file } = cachedScript();
    writeFileSync(file, readFileSync(file, 'utf8').replace('1', '2'));
    expect(runFromCache(file)).toBeUndefined();
  });

  test.for([
    ['has a changed byte', (bytes) => bytes.map((byte, i) => byte ^ (i === bytes.length - 9))],
    ['is cut short', (bytes) => bytes.subarray(0, -8)],
    ['is empty', () => ''],
  ])('does not use one that %s', ([, spoil]) => {
    const { file, cache } = cachedScript();
    writeFileSync(cache, spoil(readFileSync(cache)));
    expect(runFromCache(file)).toBeUndefined();
  });
});

async function writeThroughWorker(path) {
  const vm = process.getBuiltinModule('node:vm');
  const accepted = [];
  vm.Script = class extends vm.Script {
    constructor(source, options) {
      super(source, options);
      if (options?.cachedData) accepted.push(!this.cachedDataRejected);
    }
  };
  const db = globalThis.load().open(path);
  await db.put('key', 'x'.repeat(5_000_000));
  await db.close();
  console.log(JSON.stringify([accepted, globalThis.load().open(path).get('key').length]));
}

test.for([
  ['with the caches of its build', false, [true]],
  ['without them', true, []],
])('the package works %s', { tags: 'slow' }, async ([, removes, accepted]) => {
  const { run, fileOf } = copyPackage();
  const caches = readdirSync(fileOf('.')).filter((name) => name.endsWith('.cache'));
  expect(caches).toHaveLength(2);
  if (removes) for (const name of caches) rmSync(fileOf(name));
  const output = await outputOf(run(writeThroughWorker, storePath()));
  expect(JSON.parse(output)).toEqual([accepted, 5_000_000]);
});
