import { createRequire } from 'node:module';
import { dirname } from 'node:path';

/**
 * The folder of the installed `lmdb` package, whose entry point is `dist/index.cjs`. It is installed
 * under an alias, or a program that overrides `lmdb` with sluicedb would replace our engine too.
 */
export function enginePackagePath(): string {
  return dirname(dirname(createRequire(import.meta.url).resolve('lmdb-engine')));
}
