// Joins the modules that tsc has put in build/ into one file for each entry point and format in dist/.
// Node takes longer to load a hundred modules than the store takes to open, write and close.
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { restoreConstants } from './constants.js';
import { ENTRIES } from './entries.js';

const LIBRARY = resolve('build/index.js');

const common = {
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20.19',
  format: 'esm',
  define: { BUNDLED: 'true' },
};

/** Leaves the library out of what is built on it, which must share its stores and its error class. */
const libraryAt = (file) => ({
  name: 'library-at',
  setup(bundler) {
    bundler.onResolve({ filter: /^\..*\/index\.js$/ }, ({ path, resolveDir }) =>
      resolve(resolveDir, path) === LIBRARY ? { path: file, external: true } : undefined,
    );
  },
});

/** The CommonJS build requires msgpackr only when it needs to: see src/encoding/libraries.ts. */
const withoutImportedMsgpackr = {
  name: 'without-imported-msgpackr',
  setup(bundler) {
    bundler.onResolve({ filter: /^msgpackr$/ }, ({ path }) => ({ path, namespace: 'absent' }));
    bundler.onLoad({ filter: /^/, namespace: 'absent' }, () => ({
      contents: 'export const Encoder = undefined;',
    }));
  },
};

/** Only webpack follows `require.context`. Other bundlers would fail on the binaries that it leads to. */
const COMMONJS_BANNER = `'use strict';
const importMetaUrl = require('node:url').pathToFileURL(__filename).href;
const relocation = typeof __webpack_require__ === 'function'
  ? require.context('.', false, /relocation[.]cjs$/)('./relocation.cjs')
  : undefined;`;

async function exportsOf(module) {
  const options = { entryPoints: [module], write: false, metafile: true };
  const { metafile } = await build({ ...common, ...options });
  return Object.values(metafile.outputs)[0].exports;
}

/** Builds both formats of an export. Whichever a program loads second defers to the first. */
async function buildEntry([name, { module }]) {
  const path = `./build/${module}.js`;
  const names = await exportsOf(path);
  const plugins = (library) => (name === 'index' ? [] : [libraryAt(library)]);
  const stdin = (format, lines) => ({
    resolveDir: '.',
    contents: `
      import * as own from '${path}';
      import { chooseExports } from './build/base/module-formats.js';
      const chosen = chooseExports('${name}', '${format}', own);
      ${lines.join('\n')}`,
  });

  // Under names of their own, or esbuild would rename the classes that they stand for.
  const asModule = names.map(
    (each) => `const $${each} = chosen.${each}; export { $${each} as ${each} };`,
  );
  await build({
    ...common,
    stdin: stdin('import', asModule),
    outfile: `dist/${name}.js`,
    plugins: plugins('./index.js'),
  });

  // Plain properties, which a test can replace, and which Node finds without running the file.
  const asCommonJs = [
    `Object.defineProperty(EXPORTS, '__esModule', { value: true });`,
    ...names.map((each) => `EXPORTS.${each} = chosen.${each};`),
  ];
  await build({
    ...common,
    format: 'cjs',
    stdin: stdin('require', asCommonJs),
    outfile: `dist/${name}.cjs`,
    banner: { js: COMMONJS_BANNER },
    define: { ...common.define, 'import.meta.url': 'importMetaUrl', EXPORTS: 'exports' },
    plugins: [...plugins('./index.cjs'), withoutImportedMsgpackr],
    // Jest cannot run `import()`.
    supported: { 'dynamic-import': false },
  });
}

await Promise.all([
  ...Object.entries(ENTRIES).map(buildEntry),
  // What the library starts in a thread or process of its own. Each is complete in itself.
  build({
    ...common,
    entryPoints: {
      worker: 'build/checkpoint/worker.js',
      maintenance: 'build/maintenance/child.js',
    },
    outdir: 'dist',
  }),
  build({
    ...common,
    entryPoints: { cli: 'build/cli/main.js' },
    outdir: 'dist',
    plugins: [libraryAt('./index.js')],
  }),
]);

await Promise.all(
  ['index.js', 'index.cjs', 'worker.js'].map((file) => restoreConstants(`dist/${file}`)),
);
