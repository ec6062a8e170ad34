import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { AbstractOpenOptions } from 'abstract-level';
import { open, type RootDatabase, SluiceError } from '../../index.js';
import { passOn, type StoreOptions } from '../store-options.js';

export interface OpenOptions extends AbstractOpenOptions, StoreOptions {}

export function openStore(path: string, options: OpenOptions): RootDatabase<Buffer, Buffer> {
  // As in classic-level, a new location is a directory even if its name has an extension.
  const noSubdir = options.noSubdir ?? (existsSync(path) && statSync(path).isFile());
  const exists = existsSync(noSubdir ? path : join(path, 'data.mdb'));
  if (!exists && existsSync(join(path, 'CURRENT'))) {
    const message = `${path} holds a LevelDB database. Copy its entries to a new location`;
    throw new SluiceError('SLUICE_ALREADY_EXISTS', message);
  }
  if (!exists && !options.createIfMissing) {
    const message = `The store ${path} does not exist, and createIfMissing is false`;
    throw new SluiceError('SLUICE_NOT_FOUND', message);
  }
  if (exists && options.errorIfExists) {
    const message = `The store ${path} exists, and errorIfExists is true`;
    throw new SluiceError('SLUICE_ALREADY_EXISTS', message);
  }
  return open(path, { ...passOn(options), noSubdir, encoding: 'binary', keyEncoding: 'binary' });
}
