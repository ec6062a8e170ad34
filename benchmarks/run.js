// `npm run bench`. docs/benchmarks.md describes the method.
import { constants } from 'node:os';
import { HELP, parseCommandLine } from './harness/command-line.js';
import { installMissing } from './harness/install.js';
import { runRounds } from './harness/rounds.js';
import { Scratch, isInMemory } from './harness/scratch.js';
import { describeSetup } from './report/setup.js';
import { saveResults } from './report/save.js';
import { resultTable, workloadTable } from './report/terminal.js';

const USAGE_ERROR = 2;
const SIGNAL_EXIT_BASE = 128;
const log = (line) => console.error(line);

async function benchmark(settings) {
  const { workloads, parent } = settings;
  installMissing(workloads, log);
  if (isInMemory(parent)) log(`Warning: ${parent} is in memory, so flushes cost nothing.`);
  const scratch = new Scratch(parent, log);
  process.on('exit', () => scratch.remove());
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.on(signal, () => process.exit(SIGNAL_EXIT_BASE + constants.signals[signal]));
  }

  const setup = describeSetup(settings);
  const results = {};
  const failures = [];
  for (const [index, workload] of workloads.entries()) {
    const { name, title } = workload;
    log(`[${index + 1}/${workloads.length}, ${Math.round(process.uptime())} s] ${name}: ${title}`);
    try {
      results[name] = { setup, samples: await runRounds(workload, settings, scratch, log) };
    } catch (error) {
      failures.push(error.message);
      continue;
    }
    // Saved as it goes, so that an interrupted run keeps what it has measured.
    if (settings.save) await saveResults({ [name]: results[name] });
  }
  log(`Finished in ${Math.round(process.uptime())} s.\n`);
  console.log(resultTable(results));
  failures.forEach(log);
  if (failures.length > 0) process.exitCode = 1;
}

let settings;
try {
  settings = parseCommandLine(process.argv.slice(2));
} catch (error) {
  log(`${error.message}\n\n${HELP}`);
  process.exit(USAGE_ERROR);
}
if (settings.help) console.log(HELP);
else if (settings.list) console.log(workloadTable());
else await benchmark(settings);
