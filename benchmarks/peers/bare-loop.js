// The disk's limit for one durable write at a time. It is no store: nothing can be read back.
import { closeSync, fdatasyncSync, fsyncSync, openSync, writeSync, writevSync } from 'node:fs';
import { join } from 'node:path';
import { createPackr } from './packr.js';

const FILE_BYTES = 16 * 1024 * 1024;
const PAGE_BYTES = 4096;

export const openStore = (directory) => openLog(directory, fdatasyncSync);

export function openLog(directory, flush) {
  const packr = createPackr(directory);
  const file = openSync(join(directory, 'log'), 'w');
  // Zeroed ahead, so that a flush updates no metadata. A page at a time, because one large write
  // can be cached in large units that make each later small write dearer.
  const zeros = Buffer.alloc(PAGE_BYTES);
  for (let offset = 0; offset < FILE_BYTES; offset += PAGE_BYTES) writeSync(file, zeros);
  fsyncSync(file);
  let position = 0;
  return {
    put(key, value) {
      if (position > FILE_BYTES - PAGE_BYTES) position = 0;
      position += writevSync(file, [Buffer.from(key), packr.pack(value)], position);
      return flush(file);
    },
    close: () => closeSync(file),
  };
}
