// Gives each export of the package its declarations.
//
// There is one copy of them, marked as CommonJS, because TypeScript lets either kind of module import that.
import { writeFileSync } from 'node:fs';
import { ENTRIES } from './entries.js';

for (const [name, { module, byDefault }] of Object.entries(ENTRIES)) {
  const from = `from './types/${module}.js';\n`;
  const theDefault = name === 'index' ? '* as default' : byDefault && `{ ${byDefault} as default }`;
  // attw does not follow `export *`, and would take the default for the only export.
  const named = name === 'index' ? `export { open } ${from}` : '';
  const declarations = `export * ${from}${named}${theDefault ? `export ${theDefault} ${from}` : ''}`;
  writeFileSync(`dist/${name}.d.ts`, declarations);
  writeFileSync(`dist/${name}.d.cts`, declarations);
}
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
