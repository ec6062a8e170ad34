import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';

export const ENTRY = new URL('../../dist/index.js', import.meta.url).href;

/**
 * Runs `main(sluicedb, argument)` in a new process. The function is sent as text, so it can use
 * nothing from around it, and the argument as JSON. `globalThis.require` loads Node's own modules.
 * `finished` resolves to `{ code, signal, stdout, stderr }`.
 */
export function startProcess(main, argument, nodeFlags = []) {
  const source = `
    import * as sluicedb from ${JSON.stringify(ENTRY)};
    globalThis.require = process.getBuiltinModule;
    await (${main})(sluicedb, ${JSON.stringify(argument)});`;
  const child = spawn(process.execPath, [...nodeFlags, '--input-type=module', '-e', source], {
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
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
export async function runProcess(main, argument, nodeFlags) {
  const { code, signal, stdout, stderr } = await startProcess(main, argument, nodeFlags).finished;
  if (code !== 0 || stderr) throw new Error(`The process ended with ${signal ?? code}: ${stderr}`);
  return stdout.trim();
}
