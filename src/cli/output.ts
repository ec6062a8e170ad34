/* Results go to stdout, and everything else to stderr. */
import { explain, Failure, hasCode } from './failure.js';

const FLUSH_LENGTH = 64 * 1024;
const PROGRESS_DELAY = 500;
const PROGRESS_INTERVAL = 100;
const ERASE_LINE = '\r\x1b[K';
/** Characters that a terminal would act on, or that reorder the text around them. */
const CONTROLS = /(?![\n\t])[\p{Cc}\p{Bidi_Control}]/gu;

/** Whoever was reading the results has had enough, as `head` does. */
export class PipeClosed extends Error {}

let pending = '';
let progressShown = false;
let nextProgress = PROGRESS_DELAY;

// A failed write is reported to its callback. If stderr fails, there is nowhere left to say so.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

/** Adds a line of results. Await what it returns, which keeps a slow reader from filling memory. */
export function print(line: string): Promise<void> | undefined {
  pending += `${process.stdout.isTTY ? escapeControls(line) : line}\n`;
  return pending.length >= FLUSH_LENGTH ? flush() : undefined;
}

export async function flush(): Promise<void> {
  const text = pending;
  pending = '';
  if (text) await write(text);
}

/** Writes at once, and escapes nothing. */
export function write(data: string | Uint8Array): Promise<void> {
  if (process.stdout.isTTY) clearProgress();
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error) => {
      if (!error) resolve();
      else if (hasCode(error, 'EPIPE') || hasCode(error, 'ECONNRESET')) reject(new PipeClosed());
      else reject(new Failure(`Cannot write the output: ${explain(error)}`));
    });
  });
}

/** Writes one line to stderr, whatever the message holds. */
export function report(message: string): void {
  clearProgress();
  // A usage error repeats a stray operand, which may be a server's URL with its password.
  const safe = message.replace(/(\b(?:nats|tls):\/\/)\S*@/g, '$1…@');
  process.stderr.write(`sluicedb: ${escapeControls(safe.replace(/\s*\n\s*/g, ' '))}\n`);
}

/** Shows on a terminal how far the work is, once it has turned out to be long. */
export function showProgress(activity: string, entries: number, fraction?: number): void {
  if (!process.stderr.isTTY || performance.now() < nextProgress) return;
  nextProgress = performance.now() + PROGRESS_INTERVAL;
  const percent = fraction === undefined ? '' : ` (${Math.floor(fraction * 100)}%)`;
  showStatus(`${activity}: ${entriesText(entries)}${percent}`);
}

/** For work that cannot tell how far it is: shows on a terminal how long it has taken. */
export async function withElapsedTime<T>(activity: string, work: Promise<T>): Promise<T> {
  if (!process.stderr.isTTY) return work;
  const tick = (): void => showStatus(`${activity}: ${(performance.now() / 1000).toFixed(1)} s`);
  const timer = setInterval(tick, PROGRESS_DELAY);
  try {
    return await work;
  } finally {
    clearInterval(timer);
  }
}

export function clearProgress(): void {
  if (progressShown) process.stderr.write(ERASE_LINE);
  progressShown = false;
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count.toLocaleString('en-US')} ${count === 1 ? one : many}`;
}

export function entriesText(count: number): string {
  return counted(count, 'entry', 'entries');
}

function showStatus(text: string): void {
  progressShown = true;
  process.stderr.write(ERASE_LINE + text);
}

/** The escapes are those of JSON, so a line of JSON keeps its meaning. */
function escapeControls(text: string): string {
  return text.replace(CONTROLS, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
