// Real NATS servers on loopback, for the tests, the benchmark and the example.
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const HOST = '127.0.0.1';
const START_LIMIT = 50_000;
const isWindows = process.platform === 'win32';

/** Undefined if it is not installed. Debian puts it in a folder that is not on a user's path. */
export const NATS_SERVER = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, isWindows ? 'nats-server.exe' : 'nats-server'))
  .find((file) => existsSync(file));

export const NO_NATS_SERVER = 'nats-server is not installed: apt-get install nats-server';

const taken = new Set();

/** Below the range that the system gives to clients, so that it stays free while its server is down. */
export async function freePort() {
  for (;;) {
    const port = randomInt(15_000, 32_000);
    if (taken.has(port)) continue;
    const probe = createServer().listen(port, HOST);
    const [{ status }] = await Promise.allSettled([once(probe, 'listening')]);
    if (status === 'rejected') continue;
    await once(probe.close(), 'close');
    taken.add(port);
    return port;
  }
}

/** Kills a child when this process ends, however it ends. Windows does that by itself. */
function tether(child) {
  if (isWindows) return;
  const options = { stdio: ['pipe', 'ignore', 'ignore'], detached: true };
  const guard = spawn('sh', ['-c', `read line; kill -9 ${child.pid}`], options);
  child.once('exit', () => guard.kill('SIGKILL'));
}

class Server {
  #child;
  #exited;

  constructor(directory, port, lines) {
    this.address = `${HOST}:${port}`;
    this.storage = join(directory, 'storage');
    this.log = join(directory, 'log');
    this.configuration = join(directory, 'server.conf');
    mkdirSync(directory, { recursive: true });
    const own = [
      `listen: "${this.address}"`,
      `server_name: n${port}`,
      `log_file: ${JSON.stringify(this.log)}`,
      `jetstream { store_dir: ${JSON.stringify(this.storage)} }`,
    ];
    writeFileSync(this.configuration, [...own, ...lines, ''].join('\n'));
  }

  get isRunning() {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  hasLogged(pattern) {
    return pattern.test(readFileSync(this.log, 'utf8'));
  }

  async start() {
    if (this.isRunning) return;
    writeFileSync(this.log, '');
    this.#child = spawn(NATS_SERVER, ['-c', this.configuration], { stdio: 'ignore' });
    this.#exited = once(this.#child, 'exit');
    tether(this.#child);
    await waitFor([this], /Server is ready/);
  }

  signal(name) {
    this.#child?.kill(name);
  }

  async stop(signal = 'SIGKILL') {
    this.signal(signal);
    await this.#exited;
  }
}

async function waitFor(servers, pattern) {
  for (const end = Date.now() + START_LIMIT; !servers.some((each) => each.hasLogged(pattern));) {
    const failed = Date.now() > end ? servers[0] : servers.find((each) => !each.isRunning);
    if (failed) throw new Error(`nats-server did not start:\n${readFileSync(failed.log, 'utf8')}`);
    await sleep(20);
  }
}

/** `settings` are further lines of each server's configuration. The caller removes the directory. */
export async function startCluster(directory, { size = 3, settings = [] } = {}) {
  if (!NATS_SERVER) throw new Error(NO_NATS_SERVER);
  const routes = [];
  while (routes.length < size) routes.push(`${HOST}:${await freePort()}`);
  const nodes = [];
  for (const [i, route] of routes.entries()) {
    const peers = JSON.stringify(routes.map((each) => `nats://${each}`));
    const member =
      size > 1 ? [`cluster { name: local, listen: "${route}", routes: ${peers} }`] : [];
    nodes.push(
      new Server(join(directory, `nats-${i}`), await freePort(), [...member, ...settings]),
    );
  }
  const all = (act) => Promise.all(nodes.map(act));
  const cluster = {
    nodes,
    servers: nodes.map(({ address }) => address),
    start: () => all((node) => node.start()),
    stop: (signal) => all((node) => node.stop(signal)),
    /** These two are for a stopped cluster, which the second takes back to the time of the first. */
    save: () => nodes.forEach(({ storage }) => replace(`${storage}-saved`, storage)),
    rollBack: () => nodes.forEach(({ storage }) => replace(storage, `${storage}-saved`)),
  };
  try {
    await cluster.start();
    if (size > 1) await waitFor(nodes, /metadata leader/);
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}

function replace(target, source) {
  rmSync(target, { recursive: true, force: true });
  cpSync(source, target, { recursive: true });
}
