import { createRequire } from 'node:module';
import { dirname } from 'node:path';

/** The folder of the installed `lmdb` package, whose entry point is `dist/index.cjs`. */
export function enginePackagePath(): string {
  return dirname(dirname(createRequire(import.meta.url).resolve('lmdb')));
}
