import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { open } from '../../dist/index.js';
import { storePath } from '../support/stores.js';

export const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));

/** `finished` resolves to `{ code, signal, stdout, stderr, bytes }`, where `bytes` is stdout. */
export function startCli(args, { env, nodeFlags = [] } = {}) {
  const child = spawn(process.execPath, [...nodeFlags, CLI, ...args], {
    env: { ...process.env, SLUICEDB_ENCRYPTION_KEY: undefined, ...env },
  });
  const chunks = [];
  let stderr = '';
  child.stdout.on('data', (chunk) => chunks.push(chunk));
  child.stderr.setEncoding('utf8').on('data', (text) => (stderr += text));
  // A command may end before it has read its input.
  child.stdin.on('error', (error) => expect(error.code).toBe('EPIPE'));
  const finished = once(child, 'close').then(([code, signal]) => {
    const bytes = Buffer.concat(chunks);
    return { code, signal, stdout: bytes.toString(), stderr, bytes };
  });
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await finished;
  });
  return Object.assign(child, { finished });
}

export function runCli(args, options) {
  const child = startCli(args, options);
  child.stdin.end(options?.input);
  return child.finished;
}

/** What a command printed. It must succeed, with nothing on stderr. */
export async function output(args, options) {
  const { code, stdout, stderr } = await runCli(args, options);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

/** The error of a command, which must be one line, with this exit code and no results. */
export async function errorOf(exitCode, args, options) {
  const { code, stdout, stderr } = await runCli(args, options);
  expect({ code, stdout, stderr }).toEqual({
    code: exitCode,
    stdout: '',
    stderr: expect.stringMatching(/^sluicedb: [^\n]+\n$/),
  });
  return stderr.slice('sluicedb: '.length, -1);
}

export const linesOf = (text) => text.split('\n').slice(0, -1);
export const jsonLinesOf = (text) => linesOf(text).map((line) => JSON.parse(line));

/** The path of a closed store, to which `fill(root)` has written. */
export async function storeWith(fill, options, openStore = open) {
  const path = storePath();
  const root = openStore(path, options);
  await fill(root);
  await root.close();
  return path;
}

export const storeOf = (entries, options) =>
  storeWith((db) => entries.forEach(([key, value]) => db.put(key, value)), options);

export const entriesOf = (db) => [...db.getRange({ start: undefined, versions: true })];
