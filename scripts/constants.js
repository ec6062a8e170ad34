// esbuild declares every constant and class of a bundle with `var`, which V8 then loads and checks at
// each use, where it would have compiled a constant's value in. That costs a twentieth of a read.
import { readFile, writeFile } from 'node:fs/promises';
import { transform } from 'esbuild';

/** An enum reads its own variable before that has a value, so it stays as it is. */
const DECLARATION = /^var ([\w$]+) =(?! \/\* @__PURE__ \*\/ \(\(\1)/gm;

function declareConstants(code, except) {
  return code.replace(DECLARATION, (text, name) => (except.has(name) ? text : `const ${name} =`));
}

/** Declares with `const` each top-level variable of a bundle that is never assigned again. */
export async function restoreConstants(file) {
  const code = await readFile(file, 'utf8');
  const trial = declareConstants(code, new Set());
  const { warnings } = await transform(trial, { logLevel: 'silent', logLimit: 0 });
  const assigned = warnings
    .filter(({ id }) => id === 'assign-to-constant')
    .map(({ text }) => /"(.+?)"/.exec(text)[1]);
  await writeFile(file, declareConstants(code, new Set(assigned)));
}
