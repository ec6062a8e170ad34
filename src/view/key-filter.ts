import {
  ADD_VALUE,
  keyEnd,
  RECORD_HEADER_SIZE,
  recordEnd,
  REMOVE_VALUE,
  tableOf,
} from '../journal/record.js';
import { hashBytes } from './record-index.js';

const FREE = 0;

export function hashKey(table: number, bytes: Uint8Array, start: number, end: number): number {
  return hashBytes(bytes, start, end, table) | 1;
}

/**
 * The hashes of the dupSort keys that a layer has records for. The layer's index finds only a key
 * together with a value, so without this every read of a key would have to search its key order.
 */
export class KeyFilter {
  /** With linear probing. At most half are used. */
  private slots = new Int32Array(16);
  private count = 0;
  /** The offset up to which it has the records. */
  private seen = 0;

  /** False only if no record before `length` has a key with this hash. */
  mayHave(bytes: Buffer, length: number, hash: number): boolean {
    for (let at = this.seen; at < length; at = this.seen = recordEnd(bytes, at)) {
      if (bytes[at] !== ADD_VALUE && bytes[at] !== REMOVE_VALUE) continue;
      this.add(hashKey(tableOf(bytes, at), bytes, at + RECORD_HEADER_SIZE, keyEnd(bytes, at)));
    }
    return this.slots[this.slotOf(hash)] === hash;
  }

  /** The records from this offset on will be replaced. Their hashes stay, and do no harm. */
  truncate(length: number): void {
    this.seen = Math.min(this.seen, length);
  }

  private add(hash: number): void {
    const { slots } = this;
    const slot = this.slotOf(hash);
    if (slots[slot] === hash) return;
    slots[slot] = hash;
    if (2 * ++this.count <= slots.length) return;
    this.slots = new Int32Array(2 * slots.length);
    for (const old of slots) if (old !== FREE) this.slots[this.slotOf(old)] = old;
  }

  private slotOf(hash: number): number {
    const { slots } = this;
    const mask = slots.length - 1;
    let slot = (hash >>> 1) & mask;
    while (slots[slot] !== FREE && slots[slot] !== hash) slot = (slot + 1) & mask;
    return slot;
  }
}
