import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePort } from '../../scripts/nats-cluster.js';
import { CHECKOUT } from '../package/install.js';
import { outputOf, startNode } from '../support/processes.js';
import { scratchDirectory, storePath } from '../support/stores.js';

/** A copy of the package that finds everything but the NATS clients. */
function installWithoutClients() {
  const home = scratchDirectory();
  for (const name of ['dist', 'package.json'])
    cpSync(join(CHECKOUT, name), join(home, name), { recursive: true });
  mkdirSync(join(home, 'node_modules'));
  for (const name of readdirSync(join(CHECKOUT, 'node_modules'))) {
    if (name === '@nats-io' || name.startsWith('.')) continue;
    symlinkSync(join(CHECKOUT, 'node_modules', name), join(home, 'node_modules', name), 'junction');
  }
  return home;
}

test('without the NATS clients only replication fails, and it names the remedy', async () => {
  const spawning = { cwd: installWithoutClients(), env: { ...process.env, NODE_PATH: undefined } };
  const run = (...args) => startNode(args, spawning);
  const [path, servers] = [storePath(), `127.0.0.1:${await freePort()}`];
  const call = `follow(${JSON.stringify(path)}, { servers: '${servers}', stream: 'shop' })`;
  const program = (load) => `Promise.resolve(${load}('sluicedb/nats'))
    .then((nats) => nats.${call})
    .catch(({ code, message }) => console.log(code, message))`;
  const [imported, required, command] = await Promise.all([
    outputOf(run('-e', program('import'))),
    outputOf(run('-e', program('require'))),
    run('dist/cli.js', 'follow', path, '--servers', servers, '--stream', 'shop').finished,
    outputOf(run('dist/cli.js', 'put', storePath(), 'key', 'value')),
  ]);
  for (const text of [imported, required, command.stderr]) {
    expect(text).toContain('SLUICE_INCOMPLETE_INSTALL');
    expect(text).toContain('npm install @nats-io/transport-node @nats-io/jetstream @nats-io/obj');
  }
});
