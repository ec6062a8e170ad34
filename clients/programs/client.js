/* One small program, installed by each package manager and run by each runtime. */
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

/** @param commandOf Gives the runtime's command line, up to the script. */
function program(settings, commandOf = () => [process.execPath]) {
  return {
    ...settings,
    usesDependent: true,
    files: join(import.meta.dirname, 'app'),
    async run(project) {
      const env = { DENO_DIR: project.path('.deno'), NODE: process.execPath, ...settings.env };
      const outputs = {};
      for (const script of ['import.mjs', 'require.cjs', 'share.mjs']) {
        const store = script.replace('.', '-');
        const { stdout } = await project.step(script, [...commandOf(project), script, store], env);
        project.checkLibrary(`${store}/data.mdb`);
        outputs[script] = JSON.parse(stdout);
      }
      return outputs;
    },
  };
}

/** Bun and Deno come in a package for each platform, of which npm installs those that fit. */
function binaryIn(project, scope, file) {
  const packages = readdirSync(project.path('node_modules', scope));
  return packages.map((name) => project.path('node_modules', scope, name, file)).find(existsSync);
}

const WITHOUT_PRELOAD = { NODE_OPTIONS: '' };

// Versions of our optional peers that a project may have for reasons of its own.
export const override = program({ dependencies: { keyv: '6.1.0', 'abstract-level': '1.0.4' } });
export const pnpm = program({ manager: 'pnpm' });
export const yarn = program({ manager: 'yarn' });
export const yarnPnp = program({ manager: 'yarnPnp' });

export const bun = program({ dependencies: { bun: '1.5.0' }, env: WITHOUT_PRELOAD }, (project) => [
  binaryIn(project, '@oven', 'bin/bun'),
  '--no-install',
]);

export const deno = program(
  { dependencies: { deno: '2.9.6' }, env: WITHOUT_PRELOAD },
  (project) => [
    binaryIn(project, '@deno', 'deno'),
    'run',
    '--allow-all',
    '--cached-only',
    '--node-modules-dir=manual',
  ],
);
