import { statSync } from 'node:fs';
import { dataFileOf } from '../base/location.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import type { Disk } from '../journal/disk.js';
import type { WriterOptions } from './write-side.js';

/** How a store is opened. Without a `disk`, it can be sent to another thread. */
export interface StoreSettings extends StoreFiles, WriterOptions {
  readOnly: boolean;
  safeRestore: boolean;
  /** The last user removes the files, unless anyone has opened them without this or still has them open. */
  deleteOnClose?: boolean;
  /** With a disk of its own, a store runs its checkpoints on the calling thread. */
  disk: Disk | undefined;
}

/** Names the data file, however its path is spelt. Undefined if there is none. */
export function identify({ location }: StoreFiles): string | undefined {
  const stats = statSync(dataFileOf(location), { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev}:${stats.ino}`;
}
