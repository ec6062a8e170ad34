import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';

const FOLDER = fileURLToPath(new URL('types', import.meta.url));
const OPTIONS = {
  strict: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2020,
  lib: ['lib.es2020.d.ts'],
  types: ['node'],
  noEmit: true,
};

/** The errors in the programs and in our declarations. Those of other packages are not checked. */
function typeErrors(sources) {
  const host = ts.createCompilerHost(OPTIONS);
  const files = new Map(Object.entries(sources).map(([name, text]) => [join(FOLDER, name), text]));
  host.readFile = (path) => files.get(path) ?? ts.sys.readFile(path);
  const program = ts.createProgram([...files.keys()], OPTIONS, host);
  const checked = program.getSourceFiles().filter((file) => !/node_modules/.test(file.fileName));
  expect(checked.map((file) => file.fileName).join()).toMatch(/dist\/types\/index\.d\.ts/);
  const errors = checked.flatMap((file) => [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
  ]);
  return ts.formatDiagnostics(errors, host);
}

test("code that fits lmdb-js's declarations fits ours, which are sound themselves", () => {
  const [program, mixed, own] = ['program.ts', 'mixed.ts', 'own.ts'].map((f) =>
    ts.sys.readFile(join(FOLDER, f)),
  );
  const ours = program.replaceAll("from 'lmdb'", "from 'sluicedb'");
  const sources = {
    'theirs.cts': program,
    'ours.mts': ours,
    'ours.cts': ours,
    'mixed.mts': mixed,
    'own.mts': own,
  };
  expect(typeErrors(sources)).toBe('');
});

test('the package has the declarations of its exports, and no others', () => {
  const files = ts.sys.readDirectory(fileURLToPath(new URL('../../dist/types', import.meta.url)));
  const text = files.map((file) => ts.sys.readFile(file)).join('\n');
  expect(text).toMatch(/class Database</);
  expect(text).not.toMatch(/\b(TableHandle|RecordBuffer|StoreWriter|beginReadTransaction)\b/);
});
