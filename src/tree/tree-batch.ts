/*
 * The engine's native writer runs a list of instructions, each aligned to 8 bytes:
 *
 *   instruction := op:u32 table:u32 keyLength:u32 key padding [valueLength:u32 valueAddress:f64]
 *
 * A zero op ends the list. The writer reports each result by setting bits in the op.
 */
import { COMMITTED, END_WORD } from '../base/engine-result.js';
import { KiB } from '../base/limits.js';
import { engine } from './engine.js';
import { copyKey } from './environment.js';
import type { TreeTable } from './tree-table.js';

const BEGIN_BLOCK = 1;
const END_BLOCK = 2;
const JUMP = 3;
const CLEAR = 12;
const REMOVE = 13;
const REMOVE_VALUE = 14;
const PUT = 15;
const OPS = 0xf;
const HAS_VALUE = 2;
const APPEND = 0x20000;
const FINISHED = 0x1000000;
const FAILED = 0x4000000;

const KEY_AT = 12;
const MAX_OVERHEAD = 48;

/** The changes of one commit of the tree. Values are not copied: they must stay as they are. */
export class TreeBatch {
  count = 0;
  /** The bytes of the instructions so far. */
  length = 0;
  private bytes: Buffer;
  private words: Uint32Array;
  private doubles: Float64Array;
  /** Until `bind`, an instruction names its table by its place here. */
  readonly tables: TreeTable[] = [];
  private readonly indexes = new Map<TreeTable, number>();
  private table: TreeTable | undefined;
  private tableIndex = 0;
  /** Keeps the values from being collected while the writer reads them. */
  private readonly sources: Uint8Array[] = [];
  private source: Uint8Array | undefined;
  private sourceAddress = 0;
  private hasAppends = false;
  private result: Int32Array | undefined;
  /** An empty block, which the writer marks when it has begun, and then a jump to the list. */
  private prelude: Buffer | undefined;

  /** @param done A batch that nothing uses any more, whose memory this one takes. */
  constructor(done?: TreeBatch) {
    done?.reset();
    this.bytes = done?.bytes ?? Buffer.alloc(4 * KiB);
    this.words = new Uint32Array(this.bytes.buffer);
    this.doubles = new Float64Array(this.bytes.buffer);
  }

  /** `append` promises that the key sorts after every key of the table. */
  put(table: TreeTable, key: Uint8Array, start: number, end: number, append: boolean): this {
    this.hasAppends ||= append;
    return this.add(append ? PUT | APPEND : PUT, table, key, start, end);
  }

  /** Removes a key with all its values. */
  remove(table: TreeTable, key: Uint8Array, start: number, end: number): void {
    this.add(REMOVE, table, key, start, end);
  }

  removeValue(table: TreeTable, key: Uint8Array, start: number, end: number): this {
    return this.add(REMOVE_VALUE, table, key, start, end);
  }

  /** In the root this would destroy the named tables too. */
  clear(table: TreeTable): void {
    this.add(CLEAR, table, this.bytes, 0, 0);
  }

  /** Completes a `put` or `removeValue`. */
  withValue(bytes: Uint8Array, start: number, end: number): void {
    if (bytes !== this.source) {
      this.sources.push((this.source = bytes));
      this.sourceAddress = engine.getBufferAddress(bytes);
    }
    this.words[(this.length >> 2) - 1] = end - start;
    this.doubles[this.length >> 3] = this.sourceAddress + start;
    this.length += 8;
  }

  /** Empties it, and keeps its memory. */
  reset(): void {
    // The engine writes its result after the last instruction.
    this.bytes.fill(0, 0, this.length + KEY_AT);
    this.count = this.length = this.sources.length = 0;
    this.source = undefined;
    this.hasAppends = false;
  }

  get address(): number {
    return engine.getBufferAddress(this.bytes);
  }

  /** Whether the off-thread writer committed it. */
  get committed(): boolean {
    const end = this.result ? this.result[END_WORD] : this.words[this.length >> 2];
    return (end & COMMITTED) !== 0;
  }

  /** Where the off-thread writer starts. */
  get entry(): number {
    return engine.getBufferAddress(this.prelude ?? this.bytes);
  }

  /**
   * Ends the list with a jump to shared memory, so that other threads can see the commit end. It can
   * also be cancelled from then on.
   */
  reportTo(result: Int32Array): void {
    const { length } = this;
    if (length + MAX_OVERHEAD > this.bytes.length) this.grow();
    const memory = Buffer.from(
      result.buffer,
      result.byteOffset + END_WORD * result.BYTES_PER_ELEMENT,
    );
    this.words[length >> 2] = JUMP;
    this.doubles[(length >> 3) + 1] = engine.getBufferAddress(memory);
    this.result = result;
    this.prelude = Buffer.alloc(32);
    new Uint32Array(this.prelude.buffer).set([BEGIN_BLOCK, 0, END_BLOCK, 0, JUMP]);
    new Float64Array(this.prelude.buffer)[3] = this.address;
  }

  /** Returns true if the writer has not begun, and will now find nothing to do when it does. */
  tryCancel(): boolean {
    const { buffer } = this.prelude as Buffer;
    const hasBegun = (): boolean => (Atomics.or(new Uint32Array(buffer), 0, 0) & FINISHED) !== 0;
    if (hasBegun()) return false;
    // The writer marks the block before it reads the jump, so the second look settles who was first.
    new Float64Array(buffer)[3] = this.doubles[(this.length >> 3) + 1];
    return !hasBegun();
  }

  /** Whether the writer went through the list. One that raced with `tryCancel` may not have. */
  get wasRun(): boolean {
    return (this.words[0] & FINISHED) !== 0;
  }

  /** Where the instruction at `at` ends. */
  after(at: number): number {
    const { words } = this;
    return afterKey(at, words[(at >> 2) + 2]) + (words[at >> 2] & HAS_VALUE ? 8 : 0);
  }

  appendsAt(at: number): boolean {
    return (this.words[at >> 2] & APPEND) !== 0;
  }

  clearsAt(at: number): boolean {
    return (this.words[at >> 2] & OPS) === CLEAR;
  }

  tableAt(at: number): TreeTable {
    return this.tables[this.words[(at >> 2) + 1]];
  }

  /** Adds an instruction of another batch, which must outlive this one: it holds the values. */
  copy(from: TreeBatch, at: number): void {
    const end = from.after(at);
    if (this.length + end - at + MAX_OVERHEAD > this.bytes.length) this.grow();
    from.bytes.copy(this.bytes, this.length, at, end);
    this.words[(this.length >> 2) + 1] = this.indexOf(from.tableAt(at));
    this.length += end - at;
    this.hasAppends ||= from.appendsAt(at);
    this.count++;
  }

  /** Puts in the engine's numbers for the tables. After that it can only be committed. */
  bind(numberOf: (table: TreeTable) => number): void {
    const { words } = this;
    const numbers = this.tables.map(numberOf);
    for (let at = 0; at < this.length; at = this.after(at)) {
      words[(at >> 2) + 1] = numbers[words[(at >> 2) + 1]];
    }
  }

  /** The engine passes over an append that is out of order, and commits the rest. */
  hasFailedAppend(): boolean {
    for (let at = 0; this.hasAppends && at < this.length; at = this.after(at)) {
      if ((this.words[at >> 2] & (APPEND | FAILED)) === (APPEND | FAILED)) return true;
    }
    return false;
  }

  /** If no instruction succeeded, the engine may have had nothing to commit. */
  hasSuccess(): boolean {
    for (let at = 0; at < this.length; at = this.after(at)) {
      if (!(this.words[at >> 2] & FAILED)) return true;
    }
    return false;
  }

  private add(op: number, table: TreeTable, key: Uint8Array, start: number, end: number): this {
    const at = this.length;
    if (at + end - start + MAX_OVERHEAD > this.bytes.length) this.grow();
    const { words } = this;
    words[at >> 2] = op;
    words[(at >> 2) + 1] = this.indexOf(table);
    words[(at >> 2) + 2] = end - start;
    copyKey(key, start, end, this.bytes, at + KEY_AT, table.uint32);
    this.length = afterKey(at, end - start);
    this.count++;
    return this;
  }

  private indexOf(table: TreeTable): number {
    if (table !== this.table) {
      this.table = table;
      this.tableIndex = this.indexes.get(table) ?? this.tables.push(table) - 1;
      this.indexes.set(table, this.tableIndex);
    }
    return this.tableIndex;
  }

  private grow(): void {
    const bytes = Buffer.alloc(this.bytes.length * 4);
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
    this.words = new Uint32Array(bytes.buffer);
    this.doubles = new Float64Array(bytes.buffer);
  }
}

function afterKey(at: number, keyLength: number): number {
  return (at + KEY_AT + keyLength + 16) & ~7;
}
