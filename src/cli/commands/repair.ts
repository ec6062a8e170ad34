import { repair as repairStore } from '../../index.js';
import type { Command } from '../command.js';
import { EXIT, Failure } from '../failure.js';
import { SETTINGS_FLAGS } from '../flags.js';
import { maintenanceOptions, printProblems, problemsForJson } from '../maintenance.js';
import { counted, entriesText, print } from '../output.js';
import { stringify } from '../typed-json.js';

export const repair: Command = {
  summary: 'Copy what is readable into a new store',
  operands: ['<target>'],
  flags: ['db', ...SETTINGS_FLAGS],
  details:
    'The original is left alone, and must not be open elsewhere.\n' +
    'It copies all databases. --db only says to which one the settings apply.',
  examples: ['sluicedb repair store store-repaired'],
  async run(path, [target = ''], flags) {
    const options = maintenanceOptions(flags, 'Repairing');
    const { entries, problems } = await repairStore(path, target, options);
    const copied = `Copied ${entriesText(entries)} to ${target}`;
    if (flags.json) await print(stringify({ entries, problems: problemsForJson(problems) }));
    else if (problems.length === 0) await print(copied);
    else await printProblems(problems);
    if (problems.length === 0) return;
    throw new Failure(`${copied}, and found ${counted(problems.length, 'problem')}`, EXIT.negative);
  },
};
