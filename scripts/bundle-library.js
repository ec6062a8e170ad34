// Builds the main export and the worker so that they can run from V8's bytecode (src/base/code-cache.ts):
//
//   index.js, index.cjs ─► loader.cjs ─► library.cjs
//   worker-loader.cjs ─► worker.cjs
//
// library.cjs loads nothing by itself. It is a function that is given its dependencies, by `import` or
// by `require`, so one copy serves both formats and a bundler still sees every dependency.
import { writeFile } from 'node:fs/promises';
import { build } from 'esbuild';
import {
  choosing,
  commonJs,
  COMMONJS_BANNER,
  exportAsCommonJs,
  exportAsModule,
  exportsOf,
  fromText,
} from './bundle-options.js';
import { restoreConstants } from './constants.js';

const MODULE = './build/index.js';

/** The parentheses tell V8 that the function is about to run, or it would scan it twice. */
const LIBRARY_START = `'use strict';
module.exports = (function (require, importMetaUrl, format, relocation) {`;

/** package.json leads only webpack there. Other bundlers would fail on the binaries that it names. */
const RELOCATION = `const relocation =
  typeof __webpack_require__ === 'function' ? require('#relocation') : undefined;`;

/** A bundle has no file to keep a cache beside, or must load nothing from outside. */
const LOADER = `
  import { runFromCache } from './build/base/code-cache.js';
  const isInPlace = typeof __filename === 'string' && typeof __webpack_require__ !== 'function';
  const cached = isInPlace && runFromCache(__filename.replace(/loader[.]cjs$/, 'library.cjs'));
  MODULE.exports = cached ? cached.exports : require('./library.cjs');`;

const WORKER_LOADER = `
  import { runFromCache } from './build/base/code-cache.js';
  if (!runFromCache(__filename.replace(/-loader[.]cjs$/, '.cjs'), REQUIRE)) require('./worker.cjs');`;

/** Returns the names of the modules that it needs. */
async function buildLibrary() {
  const { metafile } = await build({
    ...commonJs,
    stdin: fromText(`${choosing('index', MODULE, 'FORMAT')} EXPORTS.chosen = chosen;`),
    outfile: 'dist/library.cjs',
    banner: { js: `${LIBRARY_START}\nconst exports = {};` },
    footer: { js: 'return exports.chosen;\n});' },
    define: { ...commonJs.define, FORMAT: 'format' },
    metafile: true,
  });
  await restoreConstants('dist/library.cjs');
  return [...new Set(metafile.outputs['dist/library.cjs'].imports.map(({ path }) => path))].sort();
}

async function writeEntries(needed, names) {
  const table = (valueOf) =>
    `const needed = {\n${needed.map((id, i) => `  '${id}': ${valueOf(id, i)},\n`).join('')}};`;
  const asModule = [
    ...needed.map((id, i) => `import * as module${i} from '${id}';`),
    `import library from './loader.cjs';`,
    table((id, i) => `module${i}`),
    `const chosen = library((id) => needed[id], import.meta.url, 'import');`,
    exportAsModule(names),
  ];
  const asCommonJs = [
    COMMONJS_BANNER,
    RELOCATION,
    // msgpackr is required only when it is needed: see src/encoding/libraries.ts.
    table((id) => (id === 'msgpackr' ? '{}' : `require('${id}')`)),
    `const library = require('./loader.cjs');`,
    `const chosen = library((id) => needed[id], importMetaUrl, 'require', relocation);`,
    exportAsCommonJs(names, 'exports'),
  ];
  await writeFile('dist/index.js', `${asModule.join('\n')}\n`);
  await writeFile('dist/index.cjs', `${asCommonJs.join('\n')}\n`);
}

function buildLoader(outfile, source) {
  const define = { MODULE: 'module', REQUIRE: 'require' };
  const external = ['./library.cjs', './worker.cjs'];
  return build({ ...commonJs, stdin: fromText(source), outfile, define, external });
}

async function buildWorker() {
  const outfile = 'dist/worker.cjs';
  const entryPoints = ['build/worker-main.js'];
  await build({ ...commonJs, entryPoints, outfile, banner: { js: COMMONJS_BANNER } });
  await restoreConstants(outfile);
}

export async function bundleLibrary() {
  const [needed, names] = await Promise.all([
    buildLibrary(),
    exportsOf(MODULE),
    buildWorker(),
    buildLoader('dist/loader.cjs', LOADER),
    buildLoader('dist/worker-loader.cjs', WORKER_LOADER),
  ]);
  await writeEntries(needed, names);
}
