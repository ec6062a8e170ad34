import { join } from 'node:path';
import { Cipher } from './cipher.js';
import type { Disk } from './disk.js';

const SEGMENT_NAME = /^(\d{10,})\.(segment|kept)$/;

/** The folder beside the data file: the names of its files, and how to open them. */
export class Folder {
  readonly statePath: string;

  /** @param mode The permission bits of the data file. Nothing here is more widely readable. */
  constructor(
    readonly path: string,
    readonly disk: Disk,
    readonly mode: number,
    readonly encryptionKey?: Uint8Array,
  ) {
    this.statePath = join(path, 'state');
  }

  /** The mode of directories: whoever may read the files may also reach them. */
  get directoryMode(): number {
    return this.mode | 0o700 | ((this.mode & 0o044) >> 2);
  }

  segmentPath(number: number): string {
    return join(this.path, `${String(number).padStart(10, '0')}.segment`);
  }

  /** Where a checkpointed segment stays for a while if someone is watching for changes. */
  keptPath(number: number): string {
    return this.segmentPath(number).replace(/segment$/, 'kept');
  }

  /** The numbers of the files of one kind, in ascending order. */
  list(kind: 'segment' | 'kept'): number[] {
    if (!this.disk.exists(this.path)) return [];
    return this.disk
      .list(this.path)
      .map((name) => SEGMENT_NAME.exec(name))
      .filter((match) => match?.[2] === kind)
      .map((match) => Number(match?.[1]))
      .sort((a, b) => a - b);
  }

  cipher(storeId: string, file: string): Cipher | undefined {
    return this.encryptionKey && new Cipher(this.encryptionKey, storeId, file);
  }

  flushSync(): void {
    this.disk.flushDirectorySync(this.path);
  }
}
