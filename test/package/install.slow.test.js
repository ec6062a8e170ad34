import { copyFileSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { storePath } from '../support/stores.js';
import { CHECKOUT, INSTALL_TIMEOUT, Workspace } from './install.js';

const OK = { stdout: 'ok\n', stderr: '' };
const PEERS = ['abstract-level', 'cbor-x', 'keyv'];
const { version } = manifestOf(CHECKOUT);

function manifestOf(directory) {
  return JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8'));
}

/** The version that the lock file has, which is in npm's cache since `npm ci`. */
const locked = (name) => `${name}@${manifestOf(join(CHECKOUT, 'node_modules', name)).version}`;

let directory;
const projects = {};

beforeAll(async () => {
  directory = mkdtempSync(join(tmpdir(), 'sluicedb-test-'));
  const workspace = new Workspace(directory);
  const url = await workspace.commit();
  const tarball = await workspace.pack();
  const others = [...PEERS, '@types/node'].map(locked);
  projects.tarball = await workspace.install('with peers', tarball, ...others);
  projects.scriptless = await workspace.install('scriptless', tarball, '--ignore-scripts');
  projects.git = await workspace.install('git', url);
}, INSTALL_TIMEOUT);

afterAll(() => rmSync(directory, { recursive: true, force: true }));

describe.each([
  ['a tarball', 'tarball'],
  ['a tarball with --ignore-scripts', 'scriptless'],
  ['a git URL', 'git'],
])('installed from %s, with no compiler', (_, name) => {
  const run = (...command) => projects[name].run(...command);

  test('the library runs by import and by require, and the command reads its store', async () => {
    const path = storePath();
    expect(await run('node', 'require.cjs', storePath())).toEqual(OK);
    expect(await run('node', 'import.mjs', path)).toEqual(OK);
    const sluicedb = (...args) => run('node_modules/.bin/sluicedb', ...args);
    const { stdout } = await sluicedb('get', path, 'greeting', '--json');
    expect(stdout).toContain('{"hello":"world"}');
    expect((await sluicedb('verify', path)).stdout).toContain('201');
    expect((await sluicedb('--version')).stdout).toContain(version);
  });
});

describe('the installed library runs', () => {
  const node = (...args) => projects.scriptless.run('node', ...args, storePath());

  test('in a worker thread', async () => {
    expect(await node('thread.mjs')).toEqual(OK);
  });

  test('in a cluster worker', async () => {
    expect(await node('cluster.mjs')).toEqual(OK);
  });

  test.each([
    ['commonjs', "require('./exercise.cjs')(require('sluicedb'), process.argv[1])"],
    [
      'module',
      "import run from './exercise.cjs'; import db from 'sluicedb'; await run(db, process.argv[1])",
    ],
  ])('under node -e as %s', async (type, source) => {
    expect(await node(`--input-type=${type}`, '-e', source)).toEqual(OK);
  });

  test.each([
    ['cjs', 'require.cjs'],
    ['esm', 'import.mjs'],
  ])('from an esbuild bundle as %s that leaves it external', async (format, entry) => {
    const outfile = join('bundled', entry);
    await build({
      absWorkingDir: projects.scriptless.directory,
      entryPoints: [entry],
      outfile,
      format,
      bundle: true,
      minify: true,
      platform: 'node',
      external: ['sluicedb'],
    });
    expect(await node(outfile)).toEqual(OK);
  });
});

describe('the optional peers', () => {
  test('are not installed unasked', () => {
    const installed = readdirSync(join(projects.scriptless.directory, 'node_modules'));
    expect(installed.filter((name) => PEERS.includes(name))).toEqual([]);
  });

  test('work once they are, on one copy of the library', async () => {
    expect(await projects.tarball.run('node', 'peers.mjs', storePath())).toEqual(OK);
  });
});

test('the declarations compile in an ES module and in CommonJS', async () => {
  const { directory, run } = projects.tarball;
  const files = ['types.mts', 'types.cts'];
  for (const file of files) copyFileSync(join(directory, 'types.ts'), join(directory, file));
  const tsc = join(CHECKOUT, 'node_modules/typescript/bin/tsc');
  // With node16, TypeScript does not let CommonJS import an ES module.
  const options = ['--noEmit', '--strict', '--module', 'node16', '--lib', 'es2022'];
  expect(await run('node', tsc, ...options, ...files)).toEqual({ stdout: '', stderr: '' });
});
