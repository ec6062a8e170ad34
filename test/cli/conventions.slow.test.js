import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { storePath } from '../support/stores.js';
import { CLI, errorOf, output, startCli, storeOf } from './run-cli.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

/** Node has no pseudo-terminals, so the process is told that its pipes are one. */
const ON_TERMINAL = {
  nodeFlags: ['--import', 'data:text/javascript,process.stdout.isTTY=process.stderr.isTTY=true'],
};

test('the bundle is a script that shares the library', () => {
  const source = readFileSync(CLI, 'utf8');
  expect(source).toMatch(/^#!\/usr\/bin\/env node\n/);
  expect(source).toContain('from "./index.js"');
  expect(source).not.toContain('sluicedb.tuning');
});

test('--version gives that of the package', async () => {
  expect(await output(['--version'])).toBe(`${JSON.parse(read('package.json')).version}\n`);
});

test('every command has help, and the manual has every command and flag', async () => {
  const names = [...(await output(['--help'])).matchAll(/^ {2}(\w+) <path>/gm)].map((m) => m[1]);
  expect(names).toHaveLength(16);
  const manual = read('docs/cli.md');
  for (const name of names) {
    const help = await output([name, '--help']);
    expect(help).toMatch(`Usage: sluicedb ${name} <path>`);
    expect(manual).toContain(`\`${name} <path>`);
    for (const [, flag] of help.matchAll(/^ {2}--(?:\[no-\])?(\S+)/gm)) {
      expect(manual).toContain(`\`--${flag}`);
    }
  }
});

test.each([
  [[], /Give a command/],
  [['fetch', 'store'], /no command "fetch"/],
  [['get', 'store'], /<key> is missing/],
  [['get', 'store', 'a', 'b'], /"b" is one argument too many/],
  [['get', 'store', 'k', '--limit', '1'], /no flag --limit/],
  [['keys', 'store', '--limit', 'ten'], /whole number/],
  [['keys', 'store', '--db', '--json'], /--db needs a value/],
])('%j is wrong usage', async (args, message) => {
  expect(await errorOf(2, args)).toMatch(message);
});

test('only put and load create a store or a database', async () => {
  const path = storePath();
  const commands = [['stat'], ['keys'], ['get', 'k'], ['remove', 'k'], ['dump'], ['watch']];
  commands.push(['verify'], ['compact'], ['backup', `${path}-b`], ['repair', `${path}-r`]);
  for (const [name, ...rest] of commands) {
    expect(await errorOf(3, [name, path, ...rest])).toMatch(/SLUICE_NOT_FOUND/);
  }
  expect([path, `${path}-b`, `${path}-r`].filter(existsSync)).toEqual([]);
  const store = await storeOf([['k', 1]]);
  expect(await errorOf(3, ['remove', store, 'k', '--db', 'd'])).toMatch(/no database "d"/);
  expect(JSON.parse(await output(['stat', store, '--json'])).databases).toHaveLength(1);
});

test('a closed pipe ends it quietly', async () => {
  const path = await storeOf(Array.from({ length: 2000 }, (_, key) => [key, 'x'.repeat(1000)]));
  const child = startCli(['dump', path]);
  child.stdout.once('data', () => child.stdout.destroy());
  expect(await child.finished).toMatchObject({ code: 0, stderr: '' });
});

test('control characters are escaped on a terminal, and a pipe gets the text as stored', async () => {
  const text = 'a\x1b[2J\x9b\u202e\r\nb';
  const path = await storeOf([
    ['k', text],
    [text, 1],
  ]);
  expect(await output(['get', path, 'k'])).toBe(`${text}\n`);
  expect(await output(['get', path, 'k'], ON_TERMINAL)).toBe(
    'a\\u001b[2J\\u009b\\u202e\\u000d\nb\n',
  );
  const listed = await output(['keys', path, '--limit', '1'], ON_TERMINAL);
  expect(listed).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(listed)).toBe(text);
  expect(await errorOf(1, ['get', path, '\x9b'])).toContain('"\\u009b"');
});

test('long work shows progress on a terminal, and erases it', async () => {
  const child = startCli(['load', storePath(), '--key', 'id'], ON_TERMINAL);
  const feeding = setInterval(() => child.stdin.write('{"id":1}\n'), 20);
  child.stderr.once('data', () => {
    clearInterval(feeding);
    child.stdin.end();
  });
  const { code, stderr } = await child.finished;
  expect(code).toBe(0);
  expect(stderr.replaceAll('\r\x1b[K', '|')).toMatch(/^(\|Loading: \d+ entr(y|ies))+\|$/);
});
