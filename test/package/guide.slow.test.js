import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { outputOf, startNode } from '../support/processes.js';
import { CHECKOUT } from './install.js';
import { linkedProject } from './project.js';

const TSC = join(CHECKOUT, 'node_modules/typescript/bin/tsc');
const VITEST = join(CHECKOUT, 'node_modules/vitest/vitest.mjs');
const STRICT = '--strict --noUncheckedIndexedAccess --module nodenext --target es2022 --types node';

const guide = readFileSync(join(CHECKOUT, 'docs/guide.md'), 'utf8');
const captures = (text, pattern) => Array.from(text.matchAll(pattern), ([, first]) => first);
const statedBy = (code) => captures(code, /^ *console\.log\(.*\); \/\/ (.*)$/gm).join('\n');

const examples = guide.split(/^## /m).flatMap((section) => {
  const title = section.slice(0, section.indexOf('\n'));
  return captures(section, /^```ts\n(.*?)^```$/gms).map((code) => ({ title, code }));
});

/** Each resolves to what the example printed. Most are simply run. */
const RUNNERS = {
  async 'Testing with Jest and vitest'(cwd) {
    const env = { ...process.env, NO_COLOR: '1' };
    const output = await outputOf(startNode([VITEST, 'run', 'example.test.js'], { cwd, env }));
    expect(output).toMatch(/Tests +1 passed/);
    return '';
  },
  async Bundlers(cwd) {
    mkdirSync(join(cwd, 'src'));
    writeFileSync(join(cwd, 'src/main.ts'), examples[0].code);
    const output = await run(cwd);
    expect(await outputOf(startNode(['dist/main.js'], { cwd }))).toBe(statedBy(examples[0].code));
    return output;
  },
  async Docker(cwd) {
    const child = startNode(['example.test.js'], { cwd, env: { ...process.env, STORE: 'data' } });
    await Promise.race([once(child.stdout, 'data'), child.finished]);
    child.kill('SIGTERM');
    // Windows has no signals that a process could handle.
    return process.platform === 'win32' ? (await child.finished).stdout.trim() : outputOf(child);
  },
};

const run = (cwd) => outputOf(startNode(['example.test.js'], { cwd }));

test(
  'the examples of the guide compile, run and print what they say',
  { timeout: 180_000 },
  async () => {
    expect(examples.map(({ title }) => title)).toEqual(
      expect.arrayContaining(Object.keys(RUNNERS)),
    );
    const project = linkedProject('@types', 'esbuild', 'vitest');
    writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
    const folders = examples.map((_, index) => join(project, String(index)));
    const files = folders.map((folder, index) => {
      mkdirSync(folder);
      writeFileSync(join(folder, 'example.test.ts'), examples[index].code);
      return join(folder, 'example.test.ts');
    });
    const compiler = startNode([TSC, ...STRICT.split(' '), '--skipLibCheck', ...files], {
      cwd: project,
    });
    expect(await compiler.finished).toMatchObject({ code: 0, stdout: '' });
    for (const [index, { title, code }] of examples.entries()) {
      expect(await (RUNNERS[title] ?? run)(folders[index]), title).toBe(statedBy(code));
    }
  },
);
