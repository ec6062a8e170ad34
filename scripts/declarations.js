// Cuts the declarations that tsc has put in dist/types down to those that the package's exports reach.
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ts from 'typescript';
import { ENTRIES } from './entries.js';

const FOLDER = resolve('dist/types');
const pathsIn = () => readdirSync(FOLDER, { recursive: true }).map((name) => join(FOLDER, name));
const paths = pathsIn().filter((path) => path.endsWith('.d.ts'));
// Other packages are left unresolved, which saves reading their declarations.
const options = { module: ts.ModuleKind.NodeNext, noLib: true, noResolve: true, types: [] };
const program = ts.createProgram(paths, options);
const checker = program.getTypeChecker();

/** The statements, and the names in imports and exports, that stay. */
const kept = new Set();

function keepSymbol(symbol) {
  for (const declaration of symbol?.declarations ?? []) keep(declaration);
  const target = symbol?.flags & ts.SymbolFlags.Alias && checker.getImmediateAliasedSymbol(symbol);
  if (target && target !== symbol) keepSymbol(target);
}

function keep(node) {
  if (kept.has(node)) return;
  kept.add(node);
  if (ts.isSourceFile(node)) return keepExportsOf(node);
  const statement = ts.findAncestor(node, ({ parent }) => ts.isSourceFile(parent));
  if (ts.isImportDeclaration(statement) || ts.isExportDeclaration(statement)) kept.add(statement);
  else if (statement === node) keepReferencesIn(node);
  else keep(statement);
}

function keepExportsOf(file) {
  for (const statement of file.statements) {
    if (!ts.isExportDeclaration(statement) || statement.exportClause) continue;
    kept.add(statement);
    keepSymbol(checker.getSymbolAtLocation(statement.moduleSpecifier));
  }
  const module = checker.getSymbolAtLocation(file);
  for (const symbol of module ? checker.getExportsOfModule(module) : []) keepSymbol(symbol);
}

function keepReferencesIn(node) {
  if (ts.isIdentifier(node)) keepSymbol(checker.getSymbolAtLocation(node));
  node.forEachChild(keepReferencesIn);
}

/** Its text, with its comment and without the names that nothing needs. */
function textOf(statement) {
  const list = statement.importClause?.namedBindings ?? statement.exportClause;
  const text = statement.getFullText();
  if (!list?.elements) return text;
  const names = list.elements.filter((name) => kept.has(name)).map((name) => name.getText());
  return text.replace(list.getText(), () => `{ ${names.join(', ')} }`);
}

for (const { module } of Object.values(ENTRIES)) {
  const file = program.getSourceFile(join(FOLDER, `${module}.d.ts`));
  if (file) keep(file);
}
for (const path of paths) {
  const statements = program.getSourceFile(path).statements.filter((each) => kept.has(each));
  // Without an `export {}`, a file of declarations exports all that it declares.
  const text = `${statements.map(textOf).join('').trim()}\nexport {};\n`;
  if (statements.length > 0) writeFileSync(path, text);
  else rmSync(path);
}
for (const path of pathsIn().sort().reverse()) {
  if (ts.sys.directoryExists(path) && readdirSync(path).length === 0)
    rmSync(path, { recursive: true });
}
