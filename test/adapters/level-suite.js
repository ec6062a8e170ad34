// Runs abstract-level's own test suite, which is written for tape, and prints its report as TAP.
// Usage: node level-suite.js <an empty directory for the stores>
import { join } from 'node:path';
import suite from 'abstract-level/test/index.js';
import { SluiceLevel } from 'sluicedb/level';
import test from 'tape';

const [directory] = process.argv.slice(2);
let stores = 0;

suite({ test, factory: (options) => new SluiceLevel(join(directory, `${stores++}`), options) });
