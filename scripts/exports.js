// Gives each export of the package its declarations and its file for `require`.
//
// There is one copy of the code, an ES module, which Node can `require`. There is also one copy of
// the declarations, marked as CommonJS, because TypeScript lets either kind of module import that.
import { writeFileSync } from 'node:fs';

/** For each export: its module in src/, and the class that is its default, if one is. */
const subpaths = {
  index: { module: 'index' },
  level: { module: 'adapters/level/level', byDefault: 'SluiceLevel' },
  keyv: { module: 'adapters/keyv/keyv', byDefault: 'KeyvSluice' },
};

/** `default` is assigned by name for the tools that read this file without running it. */
const forRequire = (name) => `'use strict';
const entry = require('./${name}.js');
Object.assign(exports, entry);
Object.defineProperty(exports, '__esModule', { value: true, enumerable: false });
exports.default = entry.default;
`;

for (const [name, { module, byDefault }] of Object.entries(subpaths)) {
  const from = `from './types/${module}.js';\n`;
  const theDefault = byDefault ? `{ ${byDefault} as default }` : '* as default';
  const declarations = `export * ${from}export ${theDefault} ${from}`;
  writeFileSync(`dist/${name}.d.ts`, declarations);
  writeFileSync(`dist/${name}.d.cts`, declarations);
  writeFileSync(`dist/${name}.cjs`, forRequire(name));
}
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
