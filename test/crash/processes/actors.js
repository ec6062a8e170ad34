import { fileURLToPath } from 'node:url';
import { startNode } from '../../support/processes.js';

export const SCALE = Number(process.env.SCALE ?? 1);
export const SEED = Number(process.env.SEED ?? 20261220);

const SCRIPT = fileURLToPath(new URL('./roles.js', import.meta.url));

/** Starts a process that plays one of the roles of `roles.js`. */
export const startRole = (role, argument, options) =>
  startNode([SCRIPT, JSON.stringify({ role, ...argument })], options);

/** Plays a role once for each argument, in as many processes or in threads of one process. */
export function startAll(kind, role, list) {
  if (kind === 'processes') return list.map((argument) => startRole(role, argument));
  return [startRole('threads', { threads: list.map((argument) => ({ role, ...argument })) })];
}
