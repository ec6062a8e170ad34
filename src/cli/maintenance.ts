/* What `verify`, `compact` and `repair` have in common. */
import type { MaintenanceOptions, Problem } from '../index.js';
import { optionsFromFlags } from './database-options.js';
import { readEncryptionKey } from './encryption-key.js';
import type { Flags } from './flags.js';
import { show } from './notation.js';
import { print, showProgress } from './output.js';

export function maintenanceOptions(flags: Flags, activity: string): MaintenanceOptions {
  const settings = optionsFromFlags(flags);
  return {
    ...(flags.db ? { databases: { [flags.db]: settings } } : settings),
    encryptionKey: readEncryptionKey(flags),
    onProgress: ({ entries }) => showProgress(activity, entries),
  };
}

/** One line each: the code, the database, the key and the message. */
export async function printProblems(problems: Problem[]): Promise<void> {
  for (const { code, database, key, message } of problems) {
    const place =
      database === undefined ? '(store)' : database === null ? '(root)' : show(database);
    const columns = [code, place, key === undefined ? '' : show(key), message.replace(/\s+/g, ' ')];
    await print(columns.join('\t'));
  }
}

/** Leaves out what is undefined, for which typed JSON would have a tag. */
export function problemsForJson(problems: Problem[]): object[] {
  return problems.map((problem) =>
    Object.fromEntries(Object.entries(problem).filter(([, value]) => value !== undefined)),
  );
}
