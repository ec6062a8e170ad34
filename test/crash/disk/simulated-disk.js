/*
 * A Disk that knows what a power cut could do to the journal's folder. The real files play the page
 * cache and are never flushed. Beside them it keeps an image of what the drive is sure to hold:
 *
 *   image := { folderIsDurable, names, pendingNames, files }
 *   file  := { cached, durable, pending }
 *
 * Images are never changed, so keeping one is a snapshot. What it assumes of a real disk is listed
 * in docs/durability.md, and system-calls.test.js checks that the real calls match its steps.
 */
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { realDisk } from '../../../build/journal/disk.js';

const SECTOR_SIZE = 512;
const NOTHING = Buffer.alloc(0);

export const EMPTY_IMAGE = { folderIsDurable: false, names: {}, pendingNames: [], files: [] };

export function systemError(code) {
  return Object.assign(new Error(`${code}: simulated`), { code });
}

function resized(bytes, size) {
  const copy = Buffer.alloc(size);
  bytes.copy(copy);
  return copy;
}

/** A change is `{ size }` or `{ position, bytes }`. A write that `isAtomic` is never torn. */
export function changed(content, changes) {
  const original = content;
  for (const { size, position, bytes } of changes) {
    const length = size ?? Math.max(content.length, position + bytes.length);
    if (content === original || length !== content.length) content = resized(content, length);
    bytes?.copy(content, position);
  }
  return content;
}

/** A change adds the name `to`, removes the name `from`, or does both at once. */
export function renamed(before, changes) {
  const names = { ...before };
  for (const { from, to, id } of changes) {
    if (names[from] === id) delete names[from];
    if (to) names[to] = id;
  }
  return names;
}

/** What is left of a write: some sectors, or a first part, and perhaps its length in zeros. */
function tear({ position, bytes }, random) {
  const end = position + bytes.length;
  const piece = (from, to) => ({
    position: from,
    bytes: bytes.subarray(from - position, to - position),
  });
  const pieces = random.chance(0.5) ? [piece(end, end)] : [];
  if (random.chance(0.3))
    return [...pieces, piece(position, position + random.below(bytes.length))];
  for (let from = position; from < end;) {
    const to = Math.min(from - (from % SECTOR_SIZE) + SECTOR_SIZE, end);
    if (random.chance(0.7)) pieces.push(piece(from, to));
    from = to;
  }
  return pieces;
}

/** The image after a power cut that each unflushed change survives with this probability. */
export function cutPower(image, survival, random) {
  if (!image.folderIsDurable && !random.chance(survival)) return EMPTY_IMAGE;
  const survives = () => random.chance(survival);
  const names = {};
  const files = [];
  for (const [name, id] of Object.entries(
    renamed(image.names, image.pendingNames.filter(survives)),
  )) {
    const { durable, pending } = image.files[id];
    const changes = pending
      .filter(survives)
      .flatMap((change) =>
        change.bytes && !change.isAtomic && survival < 1 && random.chance(0.4)
          ? tear(change, random)
          : change,
      );
    const content = changed(durable, changes);
    names[name] = files.push({ cached: content, durable: content, pending: [] }) - 1;
  }
  return { folderIsDurable: true, names, pendingNames: [], files };
}

/** What a process that starts now would read, as pairs of a name and bytes. */
export function filesOf({ names, pendingNames, files }) {
  return Object.entries(renamed(names, pendingNames)).map(([name, id]) => [name, files[id].cached]);
}

export class SimulatedDisk {
  /** Called before each step with its kind and the file's name. A throw makes the step fail. */
  onStep = () => {};
  openFiles = 0;
  flushesRunning = 0;
  /** By file: how many of its flushes have failed. */
  #failures = [];

  /** Fills the folder, which must not exist yet, with the files of `image`. */
  constructor(folder, image = EMPTY_IMAGE) {
    this.folder = folder;
    this.image = image;
    if (image !== EMPTY_IMAGE) mkdirSync(folder, { recursive: true });
    for (const [name, bytes] of filesOf(image)) writeFileSync(join(folder, name), bytes);
  }

  exists = realDisk.exists;

  list(path) {
    this.onStep('list', basename(path));
    return realDisk.list(path);
  }

  open(path, writable) {
    this.onStep('open', basename(path));
    const file = realDisk.open(path, writable);
    return file && this.#wrap(file, this.#idOf(path), basename(path));
  }

  create(path, mode) {
    this.onStep('create', basename(path));
    const file = realDisk.create(path, mode);
    if (this.#idOf(path) !== undefined) this.#rename(path, undefined);
    const id = this.image.files.length;
    this.#update({
      files: [...this.image.files, { cached: NOTHING, durable: NOTHING, pending: [] }],
    });
    this.#rename(undefined, path, id);
    return this.#wrap(file, id, basename(path));
  }

  rename(from, to) {
    this.onStep('rename', basename(from));
    realDisk.rename(from, to);
    this.#rename(from, to);
  }

  remove(path) {
    this.onStep('remove', basename(path));
    realDisk.remove(path);
    this.#rename(path, undefined);
  }

  makeDirectory(path, mode) {
    this.onStep('makeDirectory', basename(path));
    realDisk.makeDirectory(path, mode);
    this.#update({});
  }

  async flushDirectory(path) {
    const covered = this.image.pendingNames;
    await new Promise(setImmediate);
    this.flushDirectorySync(path, covered);
  }

  flushDirectorySync(path, covered = this.image.pendingNames) {
    this.onStep('flushDirectory', basename(path));
    if (path === dirname(this.folder)) this.#update({ folderIsDurable: true });
    if (path !== this.folder) return;
    const { names, pendingNames } = this.image;
    const due = pendingNames.filter((change) => covered.includes(change));
    this.#update({ names: renamed(names, due), pendingNames: pendingNames.slice(due.length) });
  }

  #wrap(real, id, name) {
    const current = () => this.image.files[id];
    const update = (fields) =>
      this.#update({ files: this.image.files.with(id, { ...current(), ...fields }) });
    const change = (one) =>
      update({ cached: changed(current().cached, [one]), pending: [...current().pending, one] });
    const write = (bytes, position) => {
      real.write([bytes], position);
      change({ position, bytes });
    };
    let failuresSeen = (this.#failures[id] ??= 0);
    // As on Linux: failed pages count as clean, and each file that was open is told once.
    const flush = (covered) => {
      const due = current().pending.filter((one) => covered.includes(one));
      const rest = current().pending.slice(due.length);
      try {
        this.onStep('flush', name);
      } catch (error) {
        update({ pending: [...due.filter((one) => !one.bytes), ...rest] });
        failuresSeen = ++this.#failures[id];
        throw error;
      }
      update({ durable: changed(current().durable, due), pending: rest });
      if (failuresSeen === this.#failures[id]) return;
      failuresSeen = this.#failures[id];
      throw systemError('EIO');
    };
    this.openFiles++;
    return {
      size: () => real.size(),
      tryLock: real.tryLock,
      read: (...parameters) => {
        this.onStep('read', name);
        return real.read(...parameters);
      },
      write: (parts, position) => {
        const bytes = Buffer.concat(parts);
        try {
          this.onStep('write', name);
        } catch (error) {
          write(bytes.subarray(0, bytes.length >> 1), position);
          throw error;
        }
        write(bytes, position);
      },
      truncate: (size) => {
        this.onStep('truncate', name);
        real.truncate(size);
        change({ size });
      },
      flushSync: () => flush(current().pending),
      flush: async () => {
        // What is written while a flush runs is not covered by it.
        const covered = current().pending;
        this.flushesRunning++;
        await new Promise(setImmediate);
        await new Promise(setImmediate);
        this.flushesRunning--;
        flush(covered);
      },
      close: () => {
        this.openFiles--;
        real.close();
      },
    };
  }

  #idOf(path) {
    return renamed(this.image.names, this.image.pendingNames)[basename(path)];
  }

  #rename(from, to, id = this.#idOf(from)) {
    const change = { from: from && basename(from), to: to && basename(to), id };
    this.#update({ pendingNames: [...this.image.pendingNames, change] });
  }

  #update(fields) {
    this.image = { ...this.image, ...fields };
  }
}
