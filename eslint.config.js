import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

const BELOW_STORE = [
  'write-queue',
  'view',
  'worker',
  'checkpoint',
  'history',
  'cache',
  'journal',
  'encoding',
  'tree',
  'locks',
];
const FROM_STORE = ['store', 'options', ...BELOW_STORE];

/** For each folder of `src`, the folders that it may import. `base` is open to all. */
const layers = {
  cli: ['index.js', 'replication'],
  adapters: ['index.js'],
  blobs: ['index.js'],
  replication: ['index.js', 'shipping'],
  shipping: ['api', 'operations', 'tables', ...FROM_STORE],
  maintenance: ['api', 'operations', 'tables', ...FROM_STORE],
  api: ['maintenance/copies', 'operations', 'tables', ...FROM_STORE],
  'maintenance/copies': FROM_STORE,
  operations: ['tables', ...FROM_STORE],
  tables: FROM_STORE,
  store: ['options', ...BELOW_STORE],
  'write-queue': ['view', 'worker', 'checkpoint', 'journal', 'tree', 'locks'],
  view: ['history', 'journal', 'tree', 'locks'],
  worker: ['checkpoint', 'journal', 'tree', 'locks'],
  checkpoint: ['history', 'journal', 'tree', 'encoding', 'locks'],
  history: ['journal', 'options'],
  cache: ['options'],
  journal: ['locks'],
  tree: ['encoding', 'locks'],
  locks: [],
  encoding: [],
  options: [],
  base: [],
};

function importRule(folder, allowed) {
  const barred = [...Object.keys(layers), 'index.js'].filter(
    (other) => other !== folder && other !== 'base' && !allowed.includes(other),
  );
  const patterns = [
    {
      regex: `^\\.\\.?/(\\.\\./)*(?!(${['base', ...allowed].join('|')})/)(${barred.join('|')})(/|$)`,
      message: `This module may import only: ${['base', ...allowed].join(', ')}.`,
    },
  ];
  if (folder !== 'tree')
    patterns.push({ regex: '^lmdb(-engine)?(/|$)', message: 'Only src/tree may.' });
  return { 'no-restricted-imports': ['error', { patterns }] };
}

export default defineConfig(
  { ignores: ['build', 'dist', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['clients/jest/app/*.test.cjs'], languageOptions: { globals: globals.jest } },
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
  {
    files: ['src/**/*.ts'],
    ignores: ['src/{cli,adapters,blobs,replication}/**'],
    // They come from base/timers, which a test's fake timers do not reach.
    rules: { 'no-restricted-globals': ['error', 'setImmediate', 'setInterval', 'setTimeout'] },
  },
  { files: ['src/{index,exports}.ts'], rules: importRule('', ['api', 'maintenance', 'shipping']) },
  Object.entries(layers).map(([folder, allowed]) => ({
    files: [`src/${folder}/**/*.ts`],
    rules: importRule(folder, allowed),
  })),
);
