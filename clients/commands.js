/* Runs other people's programs with their telemetry and update checks off. */
import { execFile, execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';

const TIMEOUT = 15 * 60_000;

/** Yarn does not read npm's settings, and would go to a registry of its own. */
const registry = execFileSync('npm', ['config', 'get', 'registry'], { encoding: 'utf8' }).trim();

const QUIET = {
  CI: 'true',
  DO_NOT_TRACK: '1',
  NO_COLOR: '1',
  NO_UPDATE_NOTIFIER: '1',
  BROWSERSLIST_IGNORE_OLD_DATA: '1',
  DENO_NO_UPDATE_CHECK: '1',
  GATSBY_TELEMETRY_DISABLED: '1',
  GATSBY_FEEDBACK_DISABLED: '1',
  // Otherwise Gatsby downloads this list.
  GATSBY_ADAPTERS_MANIFEST: 'module.exports = [];',
  NG_CLI_ANALYTICS: 'false',
  YARN_ENABLE_TELEMETRY: '0',
  YARN_NPM_REGISTRY_SERVER: registry.replace(/\/$/, ''),
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
  npm_config_registry: registry,
  npm_config_update_notifier: 'false',
};

export const REGISTRY = registry;

/** For a program that has no business on the network. It is also a preload, as monitoring agents are. */
export const OFFLINE = {
  NODE_OPTIONS: `--require ${JSON.stringify(join(import.meta.dirname, 'offline.cjs'))}`,
};

/** Resolves to `{ stdout, stderr }`, and rejects with both if the command fails. */
export async function runCommand(cwd, [command, ...args], env = {}) {
  // `npm run` describes the checkout in these, and an install would go there.
  const inherited = Object.entries(process.env).filter(
    ([name]) =>
      !/^(npm_(package|lifecycle|config_(local_prefix|user_agent))|NODE_PATH$)/.test(name),
  );
  try {
    return await promisify(execFile)(command, args, {
      cwd,
      env: { ...Object.fromEntries(inherited), ...QUIET, ...env },
      timeout: TIMEOUT,
      killSignal: 'SIGKILL',
      maxBuffer: 2 ** 26,
    });
  } catch (error) {
    error.message += `${error.stdout}\nIt ended with ${error.signal ?? error.code}, in ${cwd}`;
    throw error;
  }
}
