import { join } from 'node:path';
import { type Access, accessOf, directoryModeOf, restrictFolder, share } from '../base/access.js';
import { dataFileBeside } from '../base/location.js';
import { Cipher } from './cipher.js';
import type { Disk, DiskFile } from './disk.js';

const SEGMENT_NAME = /^(\d{10,})\.(segment|kept|spare)$/;

/** The folder beside the data file: the names of its files, and how to open them. */
export class Folder {
  readonly statePath: string;
  /** Where a state is written before it is renamed. */
  readonly nextStatePath: string;
  /** What the folder was last restricted to. */
  private access: Access | undefined;

  /** @param firstMode The permission bits that the data file has, or is about to be created with. */
  constructor(
    readonly path: string,
    readonly disk: Disk,
    private readonly firstMode: number,
    readonly encryptionKey?: Uint8Array,
    public lockTimeout: number | undefined = undefined,
  ) {
    this.statePath = join(path, 'state');
    this.nextStatePath = join(path, 'state.new');
  }

  get mode(): number {
    return this.access?.mode ?? this.firstMode;
  }

  get directoryMode(): number {
    return directoryModeOf(this.mode);
  }

  /** Creates a file for the same users as the data file is for at this moment. */
  create(path: string): DiskFile {
    const access = this.restrict();
    const file = this.disk.create(path, this.mode);
    if (access) share(path, access);
    return file;
  }

  /** Follows a `chmod` or `chgrp` of the data file, so that nothing here is more widely readable. */
  restrict(): Access | undefined {
    const access = accessOf(dataFileBeside(this.path));
    if (access && (access.mode !== this.access?.mode || access.gid !== this.access.gid)) {
      restrictFolder(this.path, access);
    }
    return (this.access = access);
  }

  segmentPath(number: number): string {
    return join(this.path, `${String(number).padStart(10, '0')}.segment`);
  }

  /** Where a checkpointed segment stays for a while if someone is watching for changes. */
  keptPath(number: number): string {
    return this.segmentPath(number).replace(/segment$/, 'kept');
  }

  /** Where a checkpointed segment waits to be overwritten as a later one. */
  sparePath(number: number): string {
    return this.segmentPath(number).replace(/segment$/, 'spare');
  }

  /** The numbers of the files of one kind, in ascending order. */
  list(kind: 'segment' | 'kept' | 'spare'): number[] {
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

  /** Zero for a file that is missing. */
  sizeOf(path: string): number {
    const file = this.disk.open(path, false);
    try {
      return file?.size() ?? 0;
    } finally {
      file?.close();
    }
  }

  flushSync(): void {
    this.disk.flushDirectorySync(this.path);
  }
}
