import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PEERS } from '../peers/index.js';
import { Task } from './task.js';

const TMPFS_MAGIC = 0x01021994;
const PAGE_BYTES = 4096;
const READ_BYTES = 256 * PAGE_BYTES;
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

/**
 * Writes a page at a time. Linux caches a bulk copy in large units, which makes later writes of
 * single pages dearer than in a store that wrote its own file.
 */
function copyFile(from, to) {
  const source = fs.openSync(from, 'r');
  const target = fs.openSync(to, 'w');
  const buffer = Buffer.allocUnsafe(READ_BYTES);
  for (let length; (length = fs.readSync(source, buffer)) > 0;) {
    for (let offset = 0; offset < length;) {
      offset += fs.writeSync(target, buffer, offset, Math.min(PAGE_BYTES, length - offset));
    }
  }
  fs.closeSync(source);
  fs.closeSync(target);
}

function copyDirectory(from, to) {
  fs.mkdirSync(to);
  for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
    const copy = entry.isDirectory() ? copyDirectory : copyFile;
    copy(join(from, entry.name), join(to, entry.name));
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
  async freshStore(peer, records, { useVersions = false }, contents) {
    const directory = join(this.#root, 'run');
    fs.rmSync(directory, { recursive: true, force: true });
    if (records === 0 || PEERS[peer].writeOnly) {
      fs.mkdirSync(directory);
    } else {
      copyDirectory(await this.#template(peer, records, useVersions, contents), directory);
    }
    flush(directory);
    return directory;
  }

  remove() {
    fs.rmSync(this.#root, { recursive: true, force: true, maxRetries: 3 });
  }

  #template(peer, records, useVersions, contents) {
    const name = `${peer}-${records}${useVersions ? '-versioned' : ''}-${contents ?? 'shared'}`;
    if (!this.#templates.has(name)) {
      const directory = join(this.#root, name);
      const options = useVersions ? { useVersions } : {};
      this.#templates.set(name, this.#prefill({ peer, records, directory, options, contents }));
    }
    return this.#templates.get(name);
  }

  async #prefill(context) {
    const { peer, records, directory } = context;
    this.#log(`  filling ${peer} with ${records.toLocaleString('en-US')} records`);
    fs.mkdirSync(directory);
    await new Task(context.contents ? 'prefill-everyday' : 'prefill', context, []).finish();
    flush(directory);
    return directory;
  }
}
