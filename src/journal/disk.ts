import * as fs from 'node:fs';
import { systemCode } from '../errors.js';

/** An open file. Reads and writes are whole: only the end of the file makes a read short. */
export interface DiskFile {
  read(target: Uint8Array, start: number, length: number, position: number): number;
  write(parts: Uint8Array[], position: number): void;
  size(): number;
  truncate(size: number): void;
  flush(): Promise<void>;
  flushSync(): void;
  close(): void;
}

/** All access to segments and to the state file passes here, so that tests can make it fail. */
export interface Disk {
  /** Returns undefined if there is no such file. */
  open(path: string, writable: boolean): DiskFile | undefined;
  /** Creates the file, or empties the one that is there. */
  create(path: string, mode: number): DiskFile;
  exists(path: string): boolean;
  list(directory: string): string[];
  rename(from: string, to: string): void;
  /** A file that is already gone is no error. */
  remove(path: string): void;
  makeDirectory(path: string, mode: number): void;
  flushDirectory(path: string): Promise<void>;
  flushDirectorySync(path: string): void;
}

class RealFile implements DiskFile {
  constructor(private readonly fd: number) {}

  read(target: Uint8Array, start: number, length: number, position: number): number {
    let done = 0;
    while (done < length) {
      const count = fs.readSync(this.fd, target, start + done, length - done, position + done);
      if (count === 0) break;
      done += count;
    }
    return done;
  }

  write(parts: Uint8Array[], position: number): void {
    let written = fs.writevSync(this.fd, parts, position);
    // A short write hides its cause, such as a full disk; writing the rest brings it out.
    for (const part of parts) {
      while (written < part.length) {
        written += fs.writeSync(this.fd, part, written, part.length - written, position + written);
      }
      written -= part.length;
      position += part.length;
    }
  }

  size(): number {
    return fs.fstatSync(this.fd).size;
  }

  truncate(size: number): void {
    fs.ftruncateSync(this.fd, size);
  }

  flush(): Promise<void> {
    return new Promise((resolve, reject) => {
      fs.fdatasync(this.fd, (error) => (error ? reject(error) : resolve()));
    });
  }

  flushSync(): void {
    fs.fdatasyncSync(this.fd);
  }

  close(): void {
    fs.closeSync(this.fd);
  }
}

/** Windows cannot flush a directory; NTFS logs the changes to one itself. */
const canFlushDirectories = process.platform !== 'win32';

export const realDisk: Disk = {
  open(path, writable) {
    try {
      return new RealFile(fs.openSync(path, writable ? 'r+' : 'r'));
    } catch (error) {
      if (systemCode(error) === 'ENOENT') return undefined;
      throw error;
    }
  },
  create: (path, mode) => new RealFile(fs.openSync(path, 'w+', mode)),
  exists: (path) => fs.existsSync(path),
  list: (directory) => fs.readdirSync(directory),
  rename: (from, to) => fs.renameSync(from, to),
  remove(path) {
    try {
      fs.unlinkSync(path);
    } catch (error) {
      if (systemCode(error) !== 'ENOENT') throw error;
    }
  },
  makeDirectory(path, mode) {
    fs.mkdirSync(path, { recursive: true, mode });
  },
  async flushDirectory(path) {
    if (!canFlushDirectories) return;
    const fd = fs.openSync(path, 'r');
    try {
      await new Promise<void>((resolve, reject) => {
        fs.fsync(fd, (error) => (error ? reject(error) : resolve()));
      });
    } finally {
      fs.closeSync(fd);
    }
  },
  flushDirectorySync(path) {
    if (!canFlushDirectories) return;
    const fd = fs.openSync(path, 'r');
    try {
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  },
};
