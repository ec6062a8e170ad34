import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDirectory } from '../support/stores.js';
import { CHECKOUT } from './install.js';

/** Makes a project that has the checkout as sluicedb, and these of the checkout's packages. */
export function linkedProject(...packages) {
  const project = scratchDirectory();
  const modules = join(project, 'node_modules');
  mkdirSync(modules);
  symlinkSync(CHECKOUT, join(modules, 'sluicedb'), 'junction');
  for (const name of packages) {
    symlinkSync(join(CHECKOUT, 'node_modules', name), join(modules, name), 'junction');
  }
  return project;
}
