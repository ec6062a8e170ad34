import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isWritable } from '../base/access.js';
import { SluiceError } from '../base/errors.js';
import type { Cipher } from '../journal/cipher.js';
import { type DiskFile, realDisk } from '../journal/disk.js';
import type { Folder } from '../journal/folder.js';

/** Where some bytes are in a {@link SpillFile}. */
export interface Extent {
  readonly position: number;
  readonly length: number;
}

/** Keeps bytes out of memory for a while. The file has no name, so it goes when its process does. */
export class SpillFile {
  private readonly file: DiskFile;
  private readonly cipher: Cipher | undefined;
  /** In the order of their positions. */
  private extents: Extent[] = [];

  constructor(folder: Folder) {
    const name = `spill-${process.pid}-${Math.random().toString(36).slice(2)}`;
    // The store's own disk comes first, since the temporary directory is often in memory.
    const path = join(isWritable(folder.path) ? folder.path : tmpdir(), name);
    this.cipher = folder.cipher('', name);
    this.file = realDisk.create(path, 0o600);
    try {
      realDisk.remove(path);
    } catch (error) {
      this.file.close();
      throw error;
    }
  }

  write(plain: Buffer): Extent {
    const bytes = this.cipher?.encrypt(plain, 0) ?? plain;
    let position = 0;
    let index = 0;
    for (const taken of this.extents) {
      if (taken.position - position >= bytes.length) break;
      position = taken.position + taken.length;
      index++;
    }
    this.file.write([bytes], position);
    const extent = { position, length: bytes.length };
    this.extents.splice(index, 0, extent);
    return extent;
  }

  /** The result has an ArrayBuffer of its own. */
  read({ position, length }: Extent): Buffer {
    const bytes = Buffer.allocUnsafeSlow(length);
    if (this.file.read(bytes, 0, length, position) < length) {
      throw new SluiceError('SLUICE_IO', 'The file that holds an old snapshot was cut short');
    }
    return this.cipher ? bytes.subarray(0, this.cipher.decrypt(bytes, 0).copy(bytes)) : bytes;
  }

  free(extent: Extent): void {
    this.extents = this.extents.filter((other) => other !== extent);
  }

  close(): void {
    this.file.close();
  }
}
