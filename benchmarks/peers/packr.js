import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Packr } from 'msgpackr';

/** Shared structures, as `sharedStructuresKey` gives them, for peers that only store bytes. */
export function createPackr(directory) {
  const file = join(directory, 'structures.json');
  return new Packr({
    structures: existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : [],
    saveStructures: (structures) =>
      writeFileSync(file, JSON.stringify(structures), { flush: true }),
  });
}
