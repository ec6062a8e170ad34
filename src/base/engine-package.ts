/*
 * The files that we use of the `lmdb` package. It is installed under an alias, or a program that
 * overrides `lmdb` with sluicedb would replace our engine too.
 */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { SluiceError } from './errors.js';
import { ownRequire, relocated } from './own-files.js';

/** Its entry point is `dist/index.cjs` or, for a test runner that plays a browser, `index.js`. */
function enginePackagePath(): string {
  return dirname(ownRequire.resolve('lmdb-engine')).replace(/[\\/]dist$/, '');
}

export function loadEngineAddon(): unknown {
  try {
    if (relocated) return ownRequire(relocated.engine);
    const path = enginePackagePath();
    const require = createRequire(join(path, 'package.json'));
    return (require('node-gyp-build-optional-packages') as (path: string) => unknown)(path);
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
