import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import type { Slice } from '../../base/bytes.js';
import { SluiceError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import { ChaCha8 } from './chacha.js';
import { FIRST_TREE_PAGE, type Head, readHeads } from './head.js';
import { isOverflowPage, Page, PAGE_HEADER_SIZE, PAGE_NUMBER_SIZE } from './page.js';

/** A page's number and commit stay in the clear. The number is the nonce of the rest. */
const CLEAR_WORDS = 4;

/** Reads the pages of a data file without the engine. Damage is an error here, never a crash. */
export class PageFile {
  private readonly fd: number;
  private readonly cipher: ChaCha8 | undefined;

  constructor(
    readonly path: string,
    readonly pageSize: number,
    encryptionKey: Uint8Array | undefined,
  ) {
    this.fd = openSync(path, 'r');
    this.cipher = encryptionKey && new ChaCha8(encryptionKey);
  }

  get size(): number {
    return fstatSync(this.fd).size;
  }

  /** The last two commits, the later one first. One that is unreadable is left out. */
  heads(): Head[] {
    return readHeads(this.fd, this.pageSize);
  }

  /** @param into A buffer of one page with memory of its own, to read it into. */
  page(number: number, into?: Buffer): Page {
    const page = Page.parse(this.read(number, this.pageSize, into));
    if (page) return page;
    throw this.damaged(number, 'it is no branch or leaf');
  }

  /** The value of an entry of a leaf, wherever it is. Of one with pages of its own, at most `limit` bytes. */
  value(leaf: Page, index: number, into: Slice, limit = Infinity): Slice {
    const number = leaf.overflowPage(index);
    if (number === undefined) return leaf.value(index, into);
    const end = PAGE_HEADER_SIZE + Math.min(leaf.valueSize(index), limit);
    const bytes = this.read(number, end);
    if (!isOverflowPage(bytes)) throw this.damaged(number, 'it is not the start of a value');
    into.bytes = bytes;
    into.start = PAGE_HEADER_SIZE;
    into.end = end;
    return into;
  }

  /** Encrypts or decrypts a page or a value's pages, in place. They must have their memory to themselves. */
  crypt(bytes: Buffer): Buffer {
    if (this.cipher) {
      const words = new Int32Array(bytes.buffer);
      this.cipher.apply(words, CLEAR_WORDS, words[0], words[1]);
    }
    return bytes;
  }

  damaged(number: number, reason: string): SluiceError {
    const message = `${this.path} is damaged at page ${number}: ${reason}`;
    return new SluiceError('SLUICE_DAMAGED', message);
  }

  close(): void {
    closeSync(this.fd);
  }

  private read(number: number, length: number, into?: Buffer): Buffer {
    const position = number * this.pageSize;
    const missing = (): SluiceError => this.damaged(number, 'it lies outside the file');
    if (number < FIRST_TREE_PAGE || !Number.isSafeInteger(position + length)) throw missing();
    // A damaged size must not be allocated.
    if (length > MiB && position + length > this.size) throw missing();
    const bytes = into ?? Buffer.allocUnsafeSlow(Math.ceil(length / 8) * 8);
    for (let done = 0; done < bytes.length;) {
      const wanted = Math.min(bytes.length - done, 1024 * MiB);
      const count = readSync(this.fd, bytes, done, wanted, position + done);
      if (count === 0) throw missing();
      done += count;
    }
    if (bytes.readUIntLE(0, PAGE_NUMBER_SIZE) !== number) {
      throw this.damaged(number, 'it does not carry its own number');
    }
    return this.crypt(bytes);
  }
}

export function isDamage(error: unknown): error is SluiceError {
  return error instanceof SluiceError && error.code === 'SLUICE_DAMAGED';
}
