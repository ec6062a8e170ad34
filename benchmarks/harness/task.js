import { fork } from 'node:child_process';
import { once } from 'node:events';

const MAIN = new URL('../tasks/main.js', import.meta.url);
const TIME_LIMIT_MS = 15 * 60 * 1000;

/** A module of `tasks/`, running in a process of its own. */
export class Task {
  /** The last value that the task reported. */
  progress = 0;
  /** Resolves with what the task returned, possibly before its process has gone. */
  result;
  #name;
  #child;
  #ready;
  #closed;

  /** Starts a task, and waits until it has done its set-up and only needs `go()`. */
  static async ready(name, context) {
    const task = new Task(name, context);
    await task.#ready;
    return task;
  }

  constructor(name, context, execArgv = process.execArgv) {
    this.#name = name;
    this.#child = fork(MAIN, [name, JSON.stringify(context)], {
      execArgv,
      // Standard output is kept for the table.
      stdio: ['ignore', process.stderr, 'inherit', 'ipc'],
      timeout: TIME_LIMIT_MS,
      killSignal: 'SIGKILL',
    });
    this.#closed = once(this.#child, 'close');
    this.#child.on('message', ({ progress }) => (this.progress = progress ?? this.progress));
    this.#ready = this.#message('ready');
    this.result = this.#message('result');
  }

  get pid() {
    return this.#child.pid;
  }

  get isAlive() {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  go() {
    this.#child.send('go');
  }

  /** Waits for a clean exit, and returns the result. */
  async finish() {
    const [code] = await this.#closed;
    if (code !== 0) throw this.#failure();
    return this.result;
  }

  async kill() {
    if (!this.isAlive) throw this.#failure();
    this.#child.kill('SIGKILL');
    await this.#closed;
  }

  #message(field) {
    const promise = new Promise((resolve, reject) => {
      this.#child.on('message', (message) => field in message && resolve(message[field]));
      this.#closed.then(() => reject(this.#failure()), reject);
    });
    // Not every task sends every message: a missing one matters only to whoever awaits it.
    promise.catch(() => {});
    return promise;
  }

  #failure() {
    const { exitCode, signalCode } = this.#child;
    return new Error(`the ${this.#name} process ended with ${signalCode ?? `code ${exitCode}`}`);
  }
}
