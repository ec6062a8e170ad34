// Writes the caches of bytecode that src/base/code-cache.ts reads. The package works without them.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { compileScript, runScript, saveCache } from '../build/base/code-cache.js';

/** Makes the calls that most programs make. Bytecode that is never run only costs time to load. */
async function exercise({ open }, path) {
  for (let life = 0; life < 2; life++) {
    const root = open(path, {});
    const versioned = root.openDB('versioned', { useVersions: true, cache: true });
    const values = root.openDB('values', { dupSort: true, encoding: 'ordered-binary' });
    for (const db of [root, versioned, values]) {
      const value = db === values ? 1 : { text: 'a', list: [1.5, null], time: new Date() };
      await db.put('a', value, db === versioned ? 1 : undefined);
      await db.transaction(() => db.get('a') && db.remove('b'));
      db.transactionSync(() => db.put(['c', 1], value));
      void [db.getEntry('a'), db.doesExist('a'), db.getBinary('a'), db.getCount()];
      void [[...db.getRange()], [...db.getKeys({ start: 'a' })], [...db.getValues('a')]];
    }
    await versioned.clearAsync();
    await root.committed;
    await root.close();
  }
}

/** @param compile Returns the script, with all that is to be kept compiled. */
async function writeCache(name, compile) {
  const file = resolve('dist', name);
  const source = readFileSync(file);
  // Stack traces may show the name from the cache, which must not be a path of this machine.
  saveCache(
    await compile(() => compileScript(source, `sluicedb/dist/${name}`), file),
    source,
    file,
  );
}

// The worker uses most of its code, so all of it is compiled.
await writeCache('worker.cjs', (compile) => {
  setFlagsFromString('--no-lazy');
  const script = compile();
  setFlagsFromString('--lazy');
  return script;
});

const directory = mkdtempSync(join(tmpdir(), 'sluicedb-build-'));
try {
  await writeCache('library.cjs', async (compile, file) => {
    const script = compile();
    const library = runScript(script, file).exports;
    await exercise(library(createRequire(file), pathToFileURL(file).href, 'require'), directory);
    return script;
  });
} catch (error) {
  // A package may be built on a machine that cannot run it.
  console.warn(
    `The library gets no cache of bytecode, since it did not run here: ${error.message}`,
  );
} finally {
  rmSync(directory, { recursive: true, force: true });
}
