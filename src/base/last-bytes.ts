import { cloneBytes, compareBytes, copyBytes, NO_BYTES, type Slice } from './bytes.js';

/** The bytes of a cursor's last key or value, kept without an allocation for each. */
export class LastBytes {
  private bytes = NO_BYTES;
  private size = 0;

  /** No key and no dupSort value is empty, so this means that there was none yet. */
  get isEmpty(): boolean {
    return this.size === 0;
  }

  keep({ bytes, start, end }: Slice): void {
    this.size = end - start;
    if (this.size > this.bytes.length) this.bytes = Buffer.allocUnsafe(2 * this.size);
    copyBytes(bytes, start, end, this.bytes, 0);
  }

  copy(): Buffer | undefined {
    return this.isEmpty ? undefined : cloneBytes(this.bytes, 0, this.size);
  }

  compareWith(bytes: Buffer, start: number, end: number): number {
    return compareBytes(this.bytes, 0, this.size, bytes, start, end);
  }

  equals({ bytes, start, end }: Slice): boolean {
    return end - start === this.size && this.compareWith(bytes, start, end) === 0;
  }
}
