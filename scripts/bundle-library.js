// Builds the main export: index.js and index.cjs, and the library.cjs that both of them load.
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

const MODULE = './build/index.js';

/** The parentheses tell V8 that the function is about to run, or it would scan it twice. */
const LIBRARY_START = `'use strict';
module.exports = (function (require, importMetaUrl, format, relocation) {`;

/** package.json leads only webpack there. Other bundlers would fail on the binaries that it names. */
const RELOCATION = `const relocation =
  typeof __webpack_require__ === 'function' ? require('#relocation') : undefined;`;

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
  return [...new Set(metafile.outputs['dist/library.cjs'].imports.map(({ path }) => path))].sort();
}

async function writeEntries(needed, names) {
  const table = (valueOf) =>
    `const needed = {\n${needed.map((id, i) => `  '${id}': ${valueOf(id, i)},\n`).join('')}};`;
  const asModule = [
    ...needed.map((id, i) => `import * as module${i} from '${id}';`),
    `import library from './library.cjs';`,
    table((id, i) => `module${i}`),
    `const chosen = library((id) => needed[id], import.meta.url, 'import');`,
    exportAsModule(names),
  ];
  const asCommonJs = [
    COMMONJS_BANNER,
    RELOCATION,
    // msgpackr is required only when it is needed: see src/encoding/libraries.ts.
    table((id) => (id === 'msgpackr' ? '{}' : `require('${id}')`)),
    `const library = require('./library.cjs');`,
    `const chosen = library((id) => needed[id], importMetaUrl, 'require', relocation);`,
    exportAsCommonJs(names, 'exports'),
  ];
  await writeFile('dist/index.js', `${asModule.join('\n')}\n`);
  await writeFile('dist/index.cjs', `${asCommonJs.join('\n')}\n`);
}

export async function bundleLibrary() {
  await writeEntries(await buildLibrary(), await exportsOf(MODULE));
}
