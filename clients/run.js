// Runs real programs on lmdb-js and, through the override, on the packed product, and compares what
// they produce.
//
//   npm run clients -- [--keep FOLDER] [--install-only] [NAME...]
//
// With --keep the installs stay in that folder, and the next run only copies the new build into them.
import { deepStrictEqual } from 'node:assert';
import { mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { angular } from './angular/client.js';
import { gatsby } from './gatsby/client.js';
import { jest } from './jest/client.js';
import { parcel } from './parcel/client.js';
import { bun, deno, override, pnpm, yarn, yarnPnp } from './programs/client.js';
import { pack, Project } from './project.js';

/**
 * A client has `dependencies`, perhaps `files` to copy and a package `manager`, and `run(project)`,
 * which resolves to outputs that must be the same on both libraries.
 */
const CLIENTS = {
  override,
  pnpm,
  yarn,
  'yarn-pnp': yarnPnp,
  jest,
  parcel,
  angular,
  bun,
  deno,
  gatsby,
};

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { keep: { type: 'string' }, 'install-only': { type: 'boolean' } },
});
const names = positionals.length > 0 ? positionals : Object.keys(CLIENTS);
const unknown = names.filter((name) => !Object.hasOwn(CLIENTS, name));
if (unknown.length > 0) {
  console.error(
    `No such client: ${unknown.join(', ')}. There are: ${Object.keys(CLIENTS).join(', ')}`,
  );
  process.exit(2);
}

async function compare(name, workspace, tarballs) {
  const client = CLIENTS[name];
  const [baseline, product] = ['lmdb-js', 'sluicedb'].map(
    (library) => new Project(join(workspace, name, library), library, client),
  );
  // One after the other, so that the second finds its packages in the cache.
  for (const project of [baseline, product]) await project.install(tarballs);
  if (flags['install-only']) return;
  const expected = await client.run(baseline);
  deepStrictEqual(await client.run(product), expected);
  for (const step of product.times.keys()) {
    printRow(
      `${name}: ${step}`,
      ...[baseline, product].map(({ times }) => seconds(times.get(step))),
    );
  }
}

const seconds = (time) => (time === undefined ? '-' : `${(time / 1000).toFixed(2)} s`);
const printRow = (label, ...cells) =>
  console.log(label.padEnd(44) + cells.map((cell) => cell.padStart(10)).join(''));

if (flags.keep) mkdirSync(flags.keep, { recursive: true });
const workspace = realpathSync(flags.keep ?? mkdtempSync(join(tmpdir(), 'sluicedb-clients-')));
let failed = 0;
try {
  const tarballs = await pack(workspace);
  printRow('', 'lmdb-js', 'sluicedb');
  for (const name of names) {
    try {
      await compare(name, workspace, tarballs);
    } catch (error) {
      failed++;
      console.error(`${name} failed: ${error.message}`);
    }
  }
} finally {
  if (!flags.keep) rmSync(workspace, { recursive: true, force: true });
}
console.log(`clients: ${names.length - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
