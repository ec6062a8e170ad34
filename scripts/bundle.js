// Joins the modules that tsc has put in build/ into one file for each entry point in dist/.
// Node takes longer to load a hundred modules than the store takes to open, write and close.
import { resolve } from 'node:path';
import { build } from 'esbuild';

const LIBRARY = 'build/index.js';

/** The library, and what it starts in a thread or process of its own. Each is complete in itself. */
const standalone = {
  index: LIBRARY,
  worker: 'build/checkpoint/worker.js',
  maintenance: 'build/maintenance/child.js',
};

/** What is built on the public API. */
const clients = {
  cli: 'build/cli/main.js',
  level: 'build/adapters/level/level.js',
  keyv: 'build/adapters/keyv/keyv.js',
};

/** A second copy of the library would keep its own list of open stores, and its own error class. */
const shareLibrary = {
  name: 'share-library',
  setup(bundler) {
    bundler.onResolve({ filter: /^\..*\/index\.js$/ }, ({ path, resolveDir }) =>
      resolve(resolveDir, path) === resolve(LIBRARY)
        ? { path: './index.js', external: true }
        : undefined,
    );
  },
};

const options = {
  outdir: 'dist',
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  define: { BUNDLED: 'true' },
};

await build({ ...options, entryPoints: standalone });
await build({ ...options, entryPoints: clients, plugins: [shareLibrary] });
