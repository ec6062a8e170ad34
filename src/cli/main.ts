#!/usr/bin/env node
import { createRequire } from 'node:module';
import type { Command } from './command.js';
import { backup } from './commands/backup.js';
import { compact } from './commands/compact.js';
import { dump } from './commands/dump.js';
import { follow } from './commands/follow.js';
import { get } from './commands/get.js';
import { keys } from './commands/keys.js';
import { load } from './commands/load.js';
import { promote } from './commands/promote.js';
import { publish } from './commands/publish.js';
import { put } from './commands/put.js';
import { remove } from './commands/remove.js';
import { repair } from './commands/repair.js';
import { restore } from './commands/restore.js';
import { stat } from './commands/stat.js';
import { verify } from './commands/verify.js';
import { watch } from './commands/watch.js';
import { exitCodeOf, explain, usageError } from './failure.js';
import { COMMON_FLAGS, parseFlags } from './flags.js';
import { commandHelp, generalHelp, usageOf } from './help.js';
import { clearProgress, flush, PipeClosed, print, report } from './output.js';

const COMMANDS = new Map<string, Command>(
  Object.entries({
    stat,
    keys,
    get,
    put,
    remove,
    dump,
    load,
    watch,
    backup,
    verify,
    compact,
    repair,
    publish,
    follow,
    promote,
    restore,
  }),
);

async function dispatch([name, ...args]: string[]): Promise<void> {
  if (name === undefined) throw usageError('Give a command. "sluicedb --help" lists them');
  if (['help', '--help', '-h'].includes(name)) {
    return args.length > 0 ? dispatch([args[0], '--help']) : print(generalHelp(COMMANDS));
  }
  if (name === '--version' || name === '-v') {
    const manifest = createRequire(import.meta.url)('../package.json') as { version: string };
    return print(manifest.version);
  }
  const command = COMMANDS.get(name);
  if (!command) {
    const names = [...COMMANDS.keys()].join(', ');
    throw usageError(`There is no command "${name}". The first argument must be one of: ${names}`);
  }
  const { flags, operands } = parseFlags(args, [...command.flags, ...COMMON_FLAGS]);
  if (flags.help) return print(commandHelp(name, command));
  const [path, ...rest] = operands;
  const missing = path ? command.operands[rest.length] : '<path>';
  const usage = `Usage: ${usageOf(name, command)}`;
  if (missing?.startsWith('<')) throw usageError(`${missing} is missing. ${usage}`);
  if (rest.length > command.operands.length) {
    throw usageError(`"${rest[command.operands.length]}" is one argument too many. ${usage}`);
  }
  return command.run(path, rest, flags);
}

function fail(error: unknown): void {
  if (error instanceof PipeClosed) return;
  report(explain(error));
  process.exitCode = exitCodeOf(error);
}

// Node would print each warning of the library on several lines.
process.removeAllListeners('warning').on('warning', (warning) => {
  report(`Warning: ${explain(warning)}`);
});

const failures: unknown[] = [];
await dispatch(process.argv.slice(2)).catch((error) => failures.push(error));
// What was found before a failure is printed too, and before it.
await flush().catch((error) => failures.push(error));
clearProgress();
if (failures.length > 0) fail(failures[0]);
