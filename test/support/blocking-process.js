import { execFileSync } from 'node:child_process';
import { ENTRY } from './processes.js';

/**
 * Runs `main(sluicedb, argument)` in a new process, and blocks until that has ended. No timer and no
 * microtask of this thread runs meanwhile, so a test can put the work at an exact point of its own.
 */
export function runProcessSync(main, argument) {
  const source = `
    import * as sluicedb from ${JSON.stringify(ENTRY)};
    await (${main})(sluicedb, ${JSON.stringify(argument)});`;
  execFileSync(process.execPath, ['--input-type=module', '-e', source]);
}
