import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { outputOf, runProcess, startNode } from '../support/processes.js';
import { scratchDirectory, storePath } from '../support/stores.js';
import { linkedProject } from './project.js';

const BY_IMPORT = "import('sluicedb')";
const BY_REQUIRE = "Promise.resolve().then(() => require('sluicedb'))";

test.each([
  ['esm', BY_IMPORT],
  ['cjs', BY_IMPORT],
  ['cjs', BY_REQUIRE],
])('a bundle as %s of %s is refused with the remedy', async (format, load) => {
  const resolveDir = linkedProject('lmdb-engine', 'fs-native-extensions', 'msgpackr');
  const contents = `${load}
    .then(({ open }) => open('store'))
    .catch((error) => console.log(error.code, error.message))`;
  // Beside the library's dependencies, and far from them.
  for (const cwd of [resolveDir, scratchDirectory()]) {
    const outfile = join(cwd, format === 'esm' ? 'bundle.mjs' : 'bundle.cjs');
    const options = { bundle: true, platform: 'node', logLevel: 'error' };
    await build({ ...options, stdin: { contents, resolveDir }, format, outfile });
    const output = await outputOf(startNode([outfile], { cwd }));
    expect(output).toMatch(/^SLUICE_INCOMPLETE_INSTALL .*mark sluicedb as external/);
  }
});

test("Node's permission model is named when it keeps a store from being flushed", async () => {
  const known = process.allowedNodeEnvironmentFlags.has('--permission');
  const flags = ['--allow-fs-read=*', '--allow-fs-write=*', '--allow-addons', '--allow-worker'];
  const output = await runProcess(
    async ({ open }, path) => {
      try {
        await open(path).put('key', 'value');
      } catch (error) {
        console.log(error.message);
      }
    },
    storePath(),
    [known ? '--permission' : '--experimental-permission', '--no-warnings', ...flags],
  );
  expect(output).toMatch(/permission model disables fsync.*Run without --permission/);
});
