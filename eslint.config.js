import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** For each folder of `src`, the folders that it may import. Leaf modules are open to all. */
const layers = {
  database: ['write-queue', 'cache', 'view', 'checkpoint', 'encoding', 'journal', 'tree'],
  maintenance: ['database', 'view', 'checkpoint', 'encoding', 'journal', 'tree'],
  'write-queue': ['view', 'journal', 'checkpoint'],
  cache: [],
  view: ['journal', 'tree'],
  checkpoint: ['journal', 'tree', 'encoding'],
  encoding: [],
  journal: [],
  tree: ['encoding'],
  cli: ['index.js'],
  adapters: ['index.js'],
};

function importRule(folder, allowed) {
  const barred = [...Object.keys(layers), 'index.js'].filter(
    (other) => other !== folder && !allowed.includes(other),
  );
  const patterns = [
    {
      regex: `^\\.\\.?/(\\.\\./)*(${barred.join('|')})(/|$)`,
      message: `This module may import only leaf modules and: ${allowed.join(', ')}.`,
    },
  ];
  if (folder !== 'tree') patterns.push({ regex: '^lmdb(/|$)', message: 'Only src/tree may.' });
  return { 'no-restricted-imports': ['error', { patterns }] };
}

export default defineConfig(
  { ignores: ['build', 'dist', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.{ts,cts,mts}'], extends: [ts.configs.recommended] },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // What a user's callback threw is passed on as it is.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  { files: ['src/*.ts'], rules: importRule('', []) },
  { files: ['src/{index,exports}.ts'], rules: importRule('', ['database', 'maintenance']) },
  Object.entries(layers).map(([folder, allowed]) => ({
    files: [`src/${folder}/**/*.ts`],
    rules: importRule(folder, allowed),
  })),
);
