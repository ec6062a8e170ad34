/*
 * The files that we use of the `lmdb` package. It is installed under an alias, or a program that
 * overrides `lmdb` with sluicedb would replace our engine too.
 */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { SluiceError } from './errors.js';
import { distUrl, ownRequire, relocated } from './own-files.js';

/** Its entry point is `dist/index.cjs` or, for a test runner that plays a browser, `index.js`. */
function enginePackagePath(): string {
  return dirname(ownRequire.resolve('lmdb-engine')).replace(/[\\/]dist$/, '');
}

/** The search takes longer than loading the addon, so the threads that this one starts are told the result. */
function addonPath(): string {
  const key = `sluicedb engine ${distUrl.href}`;
  let found = getEnvironmentData(key) as string | undefined;
  if (found) return found;
  const path = enginePackagePath();
  const require = createRequire(join(path, 'package.json'));
  const search = require('node-gyp-build-optional-packages') as { path(from: string): string };
  setEnvironmentData(key, (found = search.path(path)));
  return found;
}

export function loadEngineAddon(): unknown {
  try {
    return ownRequire(relocated?.engine ?? addonPath());
  } catch (cause) {
    const message =
      "sluicedb's native engine did not load. In a bundle, mark sluicedb as external and ship it " +
      'in node_modules. Otherwise install again on this machine, with the optional dependencies';
    throw new SluiceError('SLUICE_INCOMPLETE_INSTALL', message, { cause });
  }
}

/** The dictionary with which lmdb-js compresses by default. */
export function dictionaryPath(): string {
  return relocated?.dictionary ?? join(enginePackagePath(), 'dict', 'dict.txt');
}
