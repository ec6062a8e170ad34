/*
 * Replays the real system calls of a process into images of simulated-disk.js. That takes in every
 * thread, and the engine's own writes and flushes of the data file, which a `Disk` never sees.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { changed, renamed } from './simulated-disk.js';

const DATA_FILE = 'data.mdb';
const FOLDER = `${DATA_FILE}-sluice`;
const HEADS_END = 2 * 4096;
/** Nothing in these outlasts the processes that have them open. */
const TRANSIENT = /(lock\.mdb|\.lock|\.turn)$/;

/** The image of a closed store. Its names are paths from the store's directory. */
export function imageOf(directory) {
  const paths = [DATA_FILE, ...readdirSync(join(directory, FOLDER)).map((n) => join(FOLDER, n))];
  const kept = paths.filter((path) => !TRANSIENT.test(path));
  return {
    folderIsDurable: true,
    names: Object.fromEntries(kept.map((path, id) => [path, id])),
    pendingNames: [],
    files: kept.map((path) => ({ durable: readFileSync(join(directory, path)), pending: [] })),
  };
}

/** Yields the image after each call that changes it or says something, with that call. */
export function* replay(calls, directory, image) {
  const nameOf = (path) => relative(directory, path);
  const idOf = (path) => renamed(image.names, image.pendingNames)[nameOf(path)];
  const update = (id, fields) =>
    (image = { ...image, files: image.files.with(id, { ...image.files[id], ...fields }) });
  const change = (id, one) => update(id, { pending: [...image.files[id].pending, one] });
  const rename = (from, to, id) => {
    const one = { from: from && nameOf(from), to: to && nameOf(to), id };
    image = { ...image, pendingNames: [...image.pendingNames, one] };
  };
  const settle = (id, covered) => {
    const { durable, pending } = image.files[id];
    const due = pending.filter((one) => covered.includes(one));
    update(id, {
      durable: changed(durable, due),
      pending: pending.filter((o) => !due.includes(o)),
    });
  };
  const positions = new Map();
  /** By flush: what was there when it began. Later changes are not covered. */
  const covered = new Map();

  function begin(call) {
    const { kind, path, fd, bytes, offset } = call;
    const id = idOf(path);
    if (kind === 'sync') covered.set(call, image.files[id]?.pending ?? image.pendingNames);
    if (!bytes) return;
    const position = offset ?? positions.get(fd);
    if (offset === undefined) positions.set(fd, position + bytes.length);
    // The write of a head lies within one sector.
    const isAtomic = nameOf(path) === DATA_FILE && position < HEADS_END;
    covered.set(call, [{ position, bytes, isAtomic }]);
    change(id, covered.get(call)[0]);
  }

  function end(call) {
    const { kind, path, fd, result } = call;
    const id = idOf(path);
    if (kind === 'allocate') throw new Error(`${call.text} is not modelled`);
    if (kind === 'open' || kind === 'create') positions.set(String(result), 0);
    if (kind === 'seek') positions.set(fd, result);
    if (kind === 'truncate') change(id, { size: call.offset });
    if (kind === 'unlink' || kind === 'rename') rename(path, call.renamedTo, id);
    if (kind === 'create') {
      rename(undefined, path, image.files.length);
      image = { ...image, files: [...image.files, { durable: Buffer.alloc(0), pending: [] }] };
    }
    if (kind !== 'sync' && kind !== 'writeThrough') return;
    if (id !== undefined) return settle(id, covered.get(call));
    if (nameOf(path) !== FOLDER) return;
    const due = image.pendingNames.filter((one) => covered.get(call).includes(one));
    const pendingNames = image.pendingNames.slice(due.length);
    image = { ...image, names: renamed(image.names, due), pendingNames };
  }

  const isOfStore = ({ path }) =>
    [directory, join(directory, FOLDER)].includes(dirname(path)) && !TRANSIENT.test(path);
  const steps = calls
    .filter((call) => call.said !== undefined || isOfStore(call))
    .flatMap((call) => [
      [call.start, call, begin],
      [call.end, call, end],
    ])
    .sort(([a], [b]) => a - b);
  for (const [, call, take] of steps) {
    const before = image;
    if (call.said === undefined) take(call);
    if (image !== before || (call.said !== undefined && take === begin)) yield { image, call };
  }
}
