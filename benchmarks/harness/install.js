import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { PEERS } from '../peers/index.js';

const BENCHMARKS = new URL('..', import.meta.url);

/** Installs this folder's own packages, if these workloads need one that is missing. */
export function installMissing(workloads, log) {
  const needed = workloads.flatMap(({ install, peers }) => [
    install,
    ...peers.map((peer) => PEERS[peer].install),
  ]);
  const isMissing = (name) => name && !existsSync(new URL(`node_modules/${name}`, BENCHMARKS));
  if (!needed.some(isMissing)) return;
  log('Installing the peers. Compiling better-sqlite3 can take a few minutes.');
  execSync('npm ci --include=dev --no-audit --no-fund', {
    cwd: BENCHMARKS,
    stdio: ['ignore', process.stderr, 'inherit'],
  });
}
