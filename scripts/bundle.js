// Joins the modules that tsc has put in build/ into one file for each entry point in dist/.
// Node takes longer to load a hundred modules than the store takes to open, write and close.
import { buildSync } from 'esbuild';

buildSync({
  entryPoints: { index: 'build/index.js', worker: 'build/checkpoint/worker.js' },
  outdir: 'dist',
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
});
