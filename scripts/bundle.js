// Joins the modules that tsc has put in build/ into one file for each entry point and format in dist/.
// Node takes longer to load a hundred modules than the store takes to open, write and close.
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { bundleLibrary } from './bundle-library.js';
import {
  choosing,
  common,
  commonJs,
  COMMONJS_BANNER,
  exportAsCommonJs,
  exportAsModule,
  exportsOf,
  fromText,
} from './bundle-options.js';
import { ENTRIES } from './entries.js';

const LIBRARY = resolve('build/index.js');

/** Leaves the library out of what is built on it, which must share its stores and its error class. */
const libraryAt = (file) => ({
  name: 'library-at',
  setup(bundler) {
    bundler.onResolve({ filter: /^\..*\/index\.js$/ }, ({ path, resolveDir }) =>
      resolve(resolveDir, path) === LIBRARY ? { path: file, external: true } : undefined,
    );
  },
});

/** Builds both formats of an export that is built on the library. */
async function buildEntry([name, { module }]) {
  const path = `./build/${module}.js`;
  const names = await exportsOf(path);
  await build({
    ...common,
    stdin: fromText(choosing(name, path, "'import'") + exportAsModule(names)),
    outfile: `dist/${name}.js`,
    plugins: [libraryAt('./index.js')],
  });
  await build({
    ...commonJs,
    stdin: fromText(choosing(name, path, "'require'") + exportAsCommonJs(names, 'EXPORTS')),
    outfile: `dist/${name}.cjs`,
    banner: { js: COMMONJS_BANNER },
    plugins: [libraryAt('./index.cjs')],
  });
}

await Promise.all([
  bundleLibrary(),
  ...Object.entries(ENTRIES)
    .filter(([name]) => name !== 'index')
    .map(buildEntry),
  // The library starts these in a thread or a process of their own. Each is complete in itself.
  build({
    ...commonJs,
    entryPoints: { worker: 'build/worker-main.js', job: 'build/job-main.js' },
    outdir: 'dist',
    outExtension: { '.js': '.cjs' },
    banner: { js: COMMONJS_BANNER },
  }),
  build({ ...common, entryPoints: { maintenance: 'build/maintenance/child.js' }, outdir: 'dist' }),
  build({
    ...common,
    entryPoints: { cli: 'build/cli/main.js' },
    outdir: 'dist',
    plugins: [libraryAt('./index.js')],
  }),
]);
