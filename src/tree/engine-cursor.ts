import { type ByteRange, EVERYTHING } from '../base/byte-range.js';
import { cloneSlice, NO_BYTES, type Slice } from '../base/bytes.js';
import { engine, engineError, type NativeCursor } from './engine.js';
import { copyKey, type Environment } from './environment.js';
import { isTableRecord, mayBeName } from './table-record.js';
import type { RestorableCursor, RootSelection, TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';

const INCLUDE_VALUES = 0x100;
const REVERSE = 0x400;
const VALUES_FOR_KEY = 0x800;
const ONLY_COUNT = 0x1000;
const RENEW = 0x2000;
const INCLUSIVE_END = 0x8000;
const EXCLUSIVE_START = 0x10000;

/** In the key buffer: where a cursor puts its key, and where it finds the address of a first value. */
const KEY_AT = 32;
const START_VALUE_ADDRESS_AT = 4064;
/** In `bounds`, each of which is a length and that many bytes. */
const END_AT = 0;
const START_VALUE_AT = 4096;

/** A cursor of the engine. Making one is slow, so a reader keeps them for reuse. */
export class EngineCursor implements RestorableCursor {
  readonly key: Slice = { bytes: NO_BYTES, start: 0, end: 0 };
  readonly value: Slice;
  /** The generation of the reader in which it was last positioned. */
  generation: number;
  private readonly native: NativeCursor;
  private readonly address: number;
  private readonly environment: Environment;
  private readonly bounds = Buffer.allocUnsafeSlow(2 * START_VALUE_AT);
  private readonly boundWords = new Uint32Array(this.bounds.buffer);
  private readonly boundsAddress = engine.getBufferAddress(this.bounds);
  private range: ByteRange = EVERYTHING;
  private positioned = false;
  private offset = 0;
  private selection: RootSelection = 'all';

  constructor(
    private readonly reader: TreeReader,
    readonly table: TreeTable,
    private readonly onClosed: (cursor: EngineCursor) => void,
  ) {
    this.environment = reader.environment;
    this.native = new engine.Cursor(table.raw.dbi, reader.address);
    this.address = this.native.address;
    this.value = this.environment.raw;
    this.generation = reader.generation;
  }

  start(range: ByteRange, selection: RootSelection): this {
    const { key } = this;
    key.bytes = range.key ?? this.environment.keyBuffer;
    key.start = range.key ? 0 : KEY_AT;
    key.end = range.key?.length ?? KEY_AT;
    this.range = range;
    this.selection = this.table.name === null ? selection : 'all';
    this.positioned = false;
    this.offset = 0;
    return this;
  }

  skip(count: number): void {
    this.offset = count;
  }

  next(): boolean {
    this.reader.check();
    do {
      if (!this.load(this.positioned ? engine.iterate(this.address) : this.position(0))) {
        return false;
      }
    } while (this.selection !== 'all' && this.isName() !== (this.selection === 'names'));
    return true;
  }

  restore(): void {
    if (this.environment.owner === this) return;
    this.reader.check();
    this.load(engine.getCurrentValue(this.address));
  }

  count(): number {
    const count = this.position(ONLY_COUNT);
    if (count < 0) throw engineError('Cannot read from the data file', count);
    return count;
  }

  close(): void {
    this.onClosed(this);
  }

  destroy(): void {
    this.native.close();
  }

  private position(extraFlags: number): number {
    const { range, environment, generation } = this;
    const { uint32 } = this.table;
    const flags =
      (range.values ? INCLUDE_VALUES : 0) |
      (range.reverse ? REVERSE : 0) |
      (range.key ? VALUES_FOR_KEY : 0) |
      (range.inclusiveEnd ? INCLUSIVE_END : 0) |
      (range.exclusiveStart && range.start ? EXCLUSIVE_START : 0) |
      (generation === this.reader.generation ? 0 : RENEW);
    this.generation = this.reader.generation;
    this.positioned = true;
    this.setBound(END_AT, range.end, uint32 && !range.key);
    if (range.key) {
      this.setBound(START_VALUE_AT, range.start, false);
      const address = this.boundsAddress + START_VALUE_AT;
      environment.keyBuffer.dataView.setFloat64(START_VALUE_ADDRESS_AT, address, true);
    }
    const first = range.key ?? range.start ?? NO_BYTES;
    const keySize = environment.setKey(first, 0, first.length, uint32);
    return engine.position(
      this.address,
      flags | extraFlags,
      this.offset,
      keySize,
      this.boundsAddress,
    );
  }

  private setBound(at: number, bound: Buffer | undefined, uint32: boolean): void {
    const size = bound?.length ?? 0;
    this.boundWords[at / 4] = size;
    if (bound) copyKey(bound, 0, size, this.bounds, at + 4, uint32);
  }

  /** Takes in the result of a move: the size of the key, or zero at the end. */
  private load(keySize: number): boolean {
    const { environment, range } = this;
    this.table.checkOpen();
    if (keySize <= 0) return this.finish(keySize);
    if (range.values) {
      const { raw } = environment;
      if ((raw.end = environment.keyWords[0]) > raw.bytes.length) this.loadLongValue();
    }
    if (!range.key) {
      this.key.end = KEY_AT + keySize;
      if (this.table.uint32) this.turnKeyAround();
    }
    environment.owner = this;
    return true;
  }

  private finish(status: number): false {
    this.environment.owner = undefined;
    if (status < 0) throw engineError('Cannot read from the data file', status);
    return false;
  }

  private loadLongValue(): void {
    const { raw } = this.environment;
    raw.grow(raw.end);
    engine.getCurrentValue(this.address);
  }

  private turnKeyAround(): void {
    const { keyBuffer, keyWords } = this.environment;
    keyBuffer.writeUInt32BE(keyWords[KEY_AT / 4], KEY_AT);
  }

  private isName(): boolean {
    const { key, table } = this;
    if (!mayBeName(key) || table.uint32 || table.layout.dupSort) return false;
    if (this.range.values && !isTableRecord(this.value)) return false;
    const copy = cloneSlice(key);
    if (!this.range.values) {
      const shaped = isTableRecord(this.reader.get(table, copy, 0, copy.length) as Slice);
      this.restore();
      if (!shaped) return false;
    }
    return this.environment.names.includes(copy);
  }
}
