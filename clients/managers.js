/*
 * The package managers: where each takes an override, and how it installs and runs. None runs install
 * scripts, some of which download things.
 */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { REGISTRY, runCommand } from './commands.js';

/** Installs a manager beside the project, and resolves to the start of its command line. */
async function tool(directory, spec, script) {
  const folder = join(directory, '../manager');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  await runCommand(folder, ['npm', 'install', '--ignore-scripts', spec]);
  return [process.execPath, join(folder, 'node_modules', script)];
}

const besideProject = (directory, name) => join(directory, '..', name);

export const MANAGERS = {
  npm: {
    override: (lmdb) => ({ overrides: { lmdb } }),
    install: (directory) => runCommand(directory, ['npm', 'install', '--ignore-scripts']),
  },
  pnpm: {
    override: (lmdb) => ({ pnpm: { overrides: { lmdb } } }),
    async install(directory) {
      const pnpm = await tool(directory, 'pnpm@10.34.10', 'pnpm/bin/pnpm.cjs');
      const folders = ['store', 'cache', 'state'].map(
        (name) => `--config.${name}-dir=${besideProject(directory, name)}`,
      );
      await runCommand(directory, [
        ...pnpm,
        'install',
        '--ignore-scripts',
        '--no-frozen-lockfile',
        ...folders,
      ]);
    },
  },
  yarn: {
    override: (lmdb) => ({ resolutions: { lmdb } }),
    async install(directory) {
      const yarn = await tool(directory, 'yarn@1.22.22', 'yarn/bin/yarn.js');
      writeFileSync(
        join(directory, '.yarnrc'),
        `registry "${REGISTRY}"\ndisable-self-update-check true\n`,
      );
      // A cache of its own, since Yarn would take an earlier tarball of the same name from a shared one.
      const cache = join(directory, '.yarn-cache');
      await runCommand(directory, [
        ...yarn,
        'install',
        '--ignore-scripts',
        '--cache-folder',
        cache,
      ]);
    },
  },
  // Plug'n'Play has no node_modules, and leaves most packages in their zip files.
  yarnPnp: {
    override: (lmdb) => ({ resolutions: { lmdb } }),
    nodeOptions: (directory) =>
      `--require ${JSON.stringify(join(directory, '.pnp.cjs'))} --experimental-loader ./.pnp.loader.mjs --no-warnings`,
    async install(directory) {
      const yarn = await tool(
        directory,
        '@yarnpkg/cli-dist@4.18.1',
        '@yarnpkg/cli-dist/bin/yarn.js',
      );
      await runCommand(directory, [...yarn, 'install'], {
        YARN_ENABLE_IMMUTABLE_INSTALLS: 'false',
        YARN_ENABLE_SCRIPTS: 'false',
        YARN_GLOBAL_FOLDER: besideProject(directory, 'cache'),
        YARN_PNP_ENABLE_ESM_LOADER: 'true',
      });
    },
  },
};
