import { verify as verifyStore } from '../../index.js';
import type { Command } from '../command.js';
import { EXIT, Failure } from '../failure.js';
import { SETTINGS_FLAGS } from '../flags.js';
import { maintenanceOptions, printProblems, problemsForJson } from '../maintenance.js';
import { counted, entriesText, print } from '../output.js';
import { stringify } from '../typed-json.js';

export const verify: Command = {
  summary: 'Read everything, and list what is wrong',
  operands: [],
  flags: ['db', ...SETTINGS_FLAGS],
  details: 'It checks all databases. --db only says to which one the settings apply.',
  examples: ['sluicedb verify store'],
  async run(path, _operands, flags) {
    const { ok, entries, problems } = await verifyStore(path, maintenanceOptions(flags, 'Reading'));
    if (flags.json) await print(stringify({ ok, entries, problems: problemsForJson(problems) }));
    else if (ok) await print(`No problems in ${entriesText(entries)}`);
    else await printProblems(problems);
    if (ok) return;
    const found = `Found ${counted(problems.length, 'problem')} and read ${entriesText(entries)}`;
    throw new Failure(`${found}. "sluicedb repair" copies what is readable`, EXIT.negative);
  },
};
