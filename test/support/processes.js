import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';

export const ENTRY = new URL('../../dist/index.js', import.meta.url).href;

/**
 * Runs `main(sluicedb, argument)` in a new process. The function is sent as text, so it can use
 * nothing from around it, and the argument as JSON. `globalThis.require` loads Node's own modules,
 * and `globalThis.importModule` any other: the test runner rewrites `import()`.
 * `finished` resolves to `{ code, signal, stdout, stderr }`. `options` are those of `spawn`.
 */
export function startProcess(main, argument, nodeFlags = [], options = {}) {
  const source = `
    import * as sluicedb from ${JSON.stringify(ENTRY)};
    globalThis.require = process.getBuiltinModule;
    globalThis.importModule = (name) => import(name);
    await (${main})(sluicedb, ${JSON.stringify(argument)});`;
  return startNode([...nodeFlags, '--input-type=module', '-e', source], options);
}

/** Runs Node with these arguments, for no longer than the test. */
export function startNode(nodeArguments, options = {}) {
  const child = spawn(process.execPath, nodeArguments, {
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    ...options,
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  }
  const finished = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await finished;
  });
  return Object.assign(child, { finished });
}

/** Resolves to what the process printed, and rejects unless it ends quietly with code 0. */
export function runProcess(main, argument, nodeFlags, options) {
  return outputOf(startProcess(main, argument, nodeFlags, options));
}

/** The same, for a process that has been started. */
export async function outputOf(child) {
  const { code, signal, stdout, stderr } = await child.finished;
  if (code !== 0 || stderr) throw new Error(`The process ended with ${signal ?? code}: ${stderr}`);
  return stdout.trim();
}

/** Resolves to the next message that the process sends, and rejects if it ends first. */
export async function nextMessage(child) {
  const [message] = await Promise.race([
    once(child, 'message'),
    child.finished.then(({ code, signal, stderr }) => {
      throw new Error(`The process ended with ${signal ?? code} before its message: ${stderr}`);
    }),
  ]);
  return message;
}
