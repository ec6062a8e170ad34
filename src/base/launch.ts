/* What a thread or process of our own is started with. It takes nothing from the program. */
import { existsSync } from 'node:fs';
import { SluiceError } from './errors.js';

/** Yarn's Plug'n'Play: without its hooks none of our dependencies can be found. */
const PNP_HOOK = /(^|[\\/])\.pnp\.(c?js|loader\.mjs)$/;
const PRELOAD = /^(-r|--require|--import|--loader|--experimental[-_]loader)(?:=(.*))?$/s;
/** These decide where modules are found. */
const RESOLUTION = /^--preserve[-_]symlinks([-_]main)?$/;
const HEAP_SIZE = /^--max[-_]old[-_]space[-_]size=\d+$/;

/**
 * Variables that load code, wait for a debugger, or make Node send messages of its own. Certificates
 * are of no use to our scripts, and reading them can triple the time that Node takes to start.
 */
const DROPPED =
  /^(NODE_OPTIONS|NODE_EXTRA_CA_CERTS|BUN_OPTIONS|BUN_INSPECT.*|WATCH_REPORT_DEPENDENCIES)$/i;

/** The program's environment, with only those of its flags that our scripts need. */
export function launchEnvironment(kind: 'thread' | 'process'): NodeJS.ProcessEnv {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !DROPPED.test(name)),
  );
  const given = [...splitOptions(process.env.NODE_OPTIONS ?? ''), ...process.execArgv];
  const kept = given.flatMap((flag, i) => {
    if (RESOLUTION.test(flag) || (kind === 'process' && HEAP_SIZE.test(flag))) return [flag];
    const [, name, file = given[i + 1] ?? ''] = PRELOAD.exec(flag) ?? [];
    return name && PNP_HOOK.test(file) ? [name, `"${file.replace(/["\\]/g, '\\$&')}"`] : [];
  });
  if (kept.length > 0) env.NODE_OPTIONS = kept.join(' ');
  // There `process.execPath` is the application, which these make behave as the bare runtime.
  if ('electron' in process.versions) env.ELECTRON_RUN_AS_NODE = '1';
  if ('bun' in process.versions) env.BUN_BE_BUN = '1';
  return env;
}

/** Throws unless the script is there, as it is not when a bundler has moved the library alone. */
export function requireScript(script: string): void {
  if (existsSync(script)) return;
  throw new SluiceError(
    'SLUICE_INCOMPLETE_INSTALL',
    `${script} is missing. If this program is bundled, mark sluicedb as external (or lmdb, if ` +
      'sluicedb is installed under that name), and ship it in node_modules. Otherwise install it again',
  );
}

/** As Node does: at spaces, except within double quotes, where a backslash escapes. */
function splitOptions(options: string): string[] {
  const quoted = /"((?:\\.|[^"\\])*)"/gs;
  const words = options.match(/(?:"(?:\\.|[^"\\])*"|[^ "])+/gs) ?? [];
  return words.map((word) =>
    word.replace(quoted, (_, inner: string) => inner.replace(/\\(.)/gs, '$1')),
  );
}
