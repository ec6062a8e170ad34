import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startNode } from './processes.js';
import { scratchDirectory } from './stores.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

/** A copy of the built package, whose files a test may remove or spoil. */
export function copyPackage() {
  const directory = scratchDirectory();
  for (const name of ['dist', 'package.json']) {
    cpSync(join(CHECKOUT, name), join(directory, name), { recursive: true });
  }
  symlinkSync(join(CHECKOUT, 'node_modules'), join(directory, 'node_modules'), 'junction');
  const run = (main, argument) => {
    const load = `globalThis.load = () => require(${JSON.stringify(directory)});`;
    return startNode(['-e', `${load} (${main})(${JSON.stringify(argument)})`]);
  };
  return { run, fileOf: (name) => join(directory, 'dist', name) };
}
