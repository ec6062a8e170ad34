import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { outputOf, startNode } from '../support/processes.js';
import { CHECKOUT } from './install.js';
import { linkedProject } from './project.js';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(CHECKOUT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const textOf = (page) => readFileSync(join(CHECKOUT, page), 'utf8');
const captures = (text, pattern) => Array.from(text.matchAll(pattern), ([, first]) => first);
const samplesOf = (page) => captures(textOf(page), /^```js\n(.*?)^```$/gms);

// classic-level is a dependency of the benchmarks alone.
const samples = PAGES.flatMap((page) =>
  samplesOf(page).map((code, index) => ({ page, number: index + 1, code })),
).filter(({ code }) => !code.includes("from 'classic-level'"));

test('the README has samples that state their output', () => {
  expect(samplesOf('README.md').join()).toMatch(/console\.log\(.*\); \/\/ /);
});

test.each(samples)('sample $number of $page runs, and prints what it says', async ({ code }) => {
  const cwd = linkedProject('keyv');
  writeFileSync(join(cwd, 'sample.mjs'), code);
  const output = await outputOf(startNode(['sample.mjs'], { cwd }));
  const stated = captures(code, /^ *console\.log\(.*\); \/\/ (.*)$/gm);
  expect(output.split('\n').slice(0, stated.length)).toEqual(stated);
});

test.each(PAGES)('each link of %s leads to a file and a heading', (page) => {
  const anchorsOf = (target) =>
    captures(textOf(target), /^#+ (.*)$/gm).map((heading) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = captures(textOf(page), /\]\((?!https:)([^)]+)\)/g).filter((link) => {
    const [file, anchor] = link.split('#');
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(CHECKOUT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken).toEqual([]);
});
