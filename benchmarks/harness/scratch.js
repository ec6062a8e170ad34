import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PEERS } from '../peers/index.js';
import { Task } from './task.js';

const TMPFS_MAGIC = 0x01021994;
const BENCHMARKS = fileURLToPath(new URL('..', import.meta.url));

/** A flush costs nothing on a file system in memory, which makes write figures meaningless. */
export function isInMemory(directory) {
  return fs.statfsSync(directory).type === TMPFS_MAGIC;
}

export function defaultParent() {
  return isInMemory(tmpdir()) ? BENCHMARKS : tmpdir();
}

/** Flushes a directory and all in it, so that a run does not pay for earlier writes and deletes. */
function flush(directory) {
  for (const name of [...fs.readdirSync(directory, { recursive: true }), '.']) {
    const path = join(directory, name);
    const isDirectory = fs.statSync(path).isDirectory();
    if (isDirectory && process.platform === 'win32') continue;
    const file = fs.openSync(path, isDirectory ? 'r' : 'r+');
    fs.fsyncSync(file);
    fs.closeSync(file);
  }
}

/** The temporary directory: prefilled stores, each built once, and the current run's copy. */
export class Scratch {
  #root;
  #log;
  #templates = new Map();

  constructor(parent, log) {
    this.#root = fs.mkdtempSync(join(parent, 'sluicedb-bench-'));
    this.#log = log;
  }

  /** Replaces the last run's directory with one that holds `records` records of this peer. */
  async freshStore(peer, records, { useVersions = false }) {
    const directory = join(this.#root, 'run');
    fs.rmSync(directory, { recursive: true, force: true });
    if (records === 0 || PEERS[peer].writeOnly) {
      fs.mkdirSync(directory);
    } else {
      fs.cpSync(await this.#template(peer, records, useVersions), directory, { recursive: true });
    }
    flush(directory);
    return directory;
  }

  remove() {
    fs.rmSync(this.#root, { recursive: true, force: true, maxRetries: 3 });
  }

  #template(peer, records, useVersions) {
    const name = `${peer}-${records}${useVersions ? '-versioned' : ''}`;
    if (!this.#templates.has(name)) {
      const directory = join(this.#root, name);
      const options = useVersions ? { useVersions } : {};
      this.#templates.set(name, this.#prefill({ peer, records, directory, options }));
    }
    return this.#templates.get(name);
  }

  async #prefill(context) {
    const { peer, records, directory } = context;
    this.#log(`  filling ${peer} with ${records.toLocaleString('en-US')} records`);
    fs.mkdirSync(directory);
    await new Task('prefill', context, []).finish();
    flush(directory);
    return directory;
  }
}
