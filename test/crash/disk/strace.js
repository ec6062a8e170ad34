/* Runs a program under strace, and gives its calls that change files. */
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ENTRY } from '../../support/processes.js';
import { scratchDirectory } from '../../support/stores.js';

const TRACED =
  '/^(openat|lseek|p?writev?(64|2)?|ftruncate|fallocate|f(data)?sync|rename(at2?)?|unlink(at)?)$';
const KINDS = /write|sync|rename|unlink|open|seek|truncate|allocate/;
const LONGEST_WRITE = 2 ** 24;

export const NO_STRACE = 'strace is missing, or may not trace here';
export const canTrace = spawnSync('strace', ['-o', '/dev/null', 'true']).status === 0;

const fromHex = (escaped) => Buffer.from(escaped.replaceAll('\\x', ''), 'hex');

/**
 * Runs `program(open, argument)`, which is sent as text. Each call has the lines of the trace at which
 * it began and ended. A write has its `bytes`, and what it `said` if it went to standard output.
 */
export function traceCalls(program, argument) {
  const log = join(scratchDirectory(), 'trace');
  const source = `
    import { open } from '${ENTRY}';
    globalThis.importModule = (name) => import(name);
    await (${program})(open, ${JSON.stringify(argument)});`;
  const node = [process.execPath, '--input-type=module', '-e', source];
  const flags = ['-fyxx', '-s', String(LONGEST_WRITE), '-o', log, '-e', TRACED];
  const { status, stderr } = spawnSync('strace', [...flags, ...node], {
    // Calls that go through io_uring would not be seen.
    env: { ...process.env, UV_USE_IO_URING: '0' },
    timeout: 50_000,
  });
  expect([status, String(stderr)]).toEqual([0, '']);
  const writesThrough = new Set();
  return joinLines(readFileSync(log, 'latin1')).flatMap((call) => describe(call, writesThrough));
}

/** A call that another thread's interrupts takes two lines. */
function joinLines(trace) {
  const calls = [];
  const unfinished = new Map();
  for (const [line, text] of trace.split('\n').entries()) {
    const [, thread, rest] = /^(\d+) +(.*)$/.exec(text) ?? [];
    if (/^\w+\(/.test(rest)) {
      calls.push({ thread, start: line, text: '' });
      unfinished.set(thread, calls.at(-1));
    } else if (!rest?.startsWith('<...')) continue;
    const call = unfinished.get(thread);
    const part = rest.replace(/^<\.\.\. \w+ resumed>| <unfinished \.\.\.>$/g, '');
    Object.assign(call, { end: line, text: call.text + part });
  }
  return calls;
}

function describe({ text: whole, ...call }, writesThrough) {
  const strings = [];
  const text = whole
    .replace(/"([^"]*)"/g, (_, escaped) => (strings.push(fromHex(escaped)), '""'))
    .replace(/<([\\\w]+)>/g, (_, escaped) => `<${fromHex(escaped)}>`);
  const result = Number(/\) += (-?\d+)/.exec(text)?.[1] ?? -1);
  if (result < 0) return [];
  const [, name, fd, opened] = /^(\w+)\((?:(\d+)<([^>]*)>)?/.exec(text);
  const path = opened ?? String(strings[0]);
  let [kind] = KINDS.exec(name);
  if (kind === 'open') {
    writesThrough[/O_D?SYNC/.test(text) ? 'add' : 'delete'](String(result));
    if (text.includes('O_EXCL')) kind = 'create';
  }
  const bytes = kind === 'write' ? Buffer.concat(strings).subarray(0, result) : undefined;
  if (bytes && writesThrough.has(fd)) kind = 'writeThrough';
  const hasOffset = /^(pwrite|ftruncate)/.test(name);
  return {
    ...call,
    text: `${name} ${path}`,
    kind,
    fd,
    path,
    result,
    bytes,
    offset: hasOffset ? Number(/, (\d+)\) +=/.exec(text)[1]) : undefined,
    renamedTo: kind === 'rename' ? String(strings[1]) : undefined,
    said: fd === '1' ? String(bytes) : undefined,
  };
}
