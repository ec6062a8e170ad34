// What the bundles of bundle.js and bundle-library.js have in common.
import { build } from 'esbuild';

export const common = {
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20.19',
  format: 'esm',
  define: { BUNDLED: 'true' },
};

export const commonJs = {
  ...common,
  format: 'cjs',
  define: { ...common.define, 'import.meta.url': 'importMetaUrl', EXPORTS: 'exports' },
  // Jest cannot run `import()`.
  supported: { 'dynamic-import': false },
};

export const COMMONJS_BANNER = `'use strict';
const importMetaUrl = require('node:url').pathToFileURL(__filename).href;`;

export const fromText = (contents) => ({ resolveDir: '.', contents });

export async function exportsOf(module) {
  const options = { entryPoints: [module], write: false, metafile: true };
  const { metafile } = await build({ ...common, ...options });
  return Object.values(metafile.outputs)[0].exports;
}

/** Sets `chosen` to what an entry point exports. Whichever format a program loads second defers to the first. */
export const choosing = (name, module, format) => `
  import * as own from '${module}';
  import { chooseExports } from './build/base/module-formats.js';
  const chosen = chooseExports('${name}', ${format}, own);`;

/** Under names of their own, or esbuild would rename the classes that they stand for. */
export const exportAsModule = (names) =>
  names
    .map((each) => `const $${each} = chosen.${each}; export { $${each} as ${each} };`)
    .join('\n');

/** Plain properties, which a test can replace, and which Node finds without running the file. */
export const exportAsCommonJs = (names, target) =>
  [
    `Object.defineProperty(${target}, '__esModule', { value: true });`,
    ...names.map((each) => `${target}.${each} = chosen.${each};`),
  ].join('\n');
