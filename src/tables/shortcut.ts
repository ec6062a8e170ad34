import type { Slice } from '../base/bytes.js';
import type { Store } from '../store/store.js';
import { type Lookup, UNDECIDED } from '../tree/lookup.js';
import type { TreeReader } from '../tree/tree-reader.js';
import type { View } from '../view/view.js';
import type { EntryFormat } from './entry-format.js';

/**
 * Lookups that go straight to the engine, while the overlay is empty and no commit is being settled.
 * What the usual way checks for each key, this checks once for each version of the view, which the
 * caller has brought up to date. It leaves to the usual way whatever it answers with UNDECIDED.
 */
export class Shortcut {
  private readonly store: Store;
  private readonly view: View;
  private version = -1;
  /** The one that `lookup` was made for. */
  private reader: TreeReader | undefined;
  private lookup: Lookup | undefined;

  constructor(private readonly format: EntryFormat) {
    this.store = format.store;
    this.view = format.store.view;
  }

  /** The value with its prefix, not compressed, and valid until the next read. With dupSort, the first. */
  get(key: unknown): Slice | undefined | typeof UNDECIDED {
    const size = this.setKey(key);
    return size > 0 ? (this.lookup as Lookup).get(size) : UNDECIDED;
  }

  has(key: unknown): boolean | typeof UNDECIDED {
    const size = this.setKey(key);
    return size > 0 ? (this.lookup as Lookup).has(size) : UNDECIDED;
  }

  /** Returns the size of the key, or 0 if it has to go the usual way. */
  private setKey(key: unknown): number {
    if (this.store.writeSide?.writer.commit !== undefined) return 0;
    if (this.version !== this.view.version) this.renew();
    const { lookup, format } = this;
    if (lookup === undefined) return 0;
    const buffer = lookup.takeKeyBuffer();
    const size = format.keys.write(key, buffer, 0);
    // The name of a table ends with a zero. And a getter of the key may have written to the store.
    const mayBeName = buffer[size - 1] === 0 && format.isRoot;
    return mayBeName || this.version !== this.view.version ? 0 : size;
  }

  private renew(): void {
    const { view } = this;
    const { reader, isBare } = view.current;
    const handle = this.format.table.incarnation.tree?.handle;
    if (!isBare) this.lookup = undefined;
    else if (reader !== this.reader || this.lookup?.handle !== handle)
      this.lookup = this.lookupThrough(reader);
    this.reader = reader;
    this.version = view.version;
  }

  private lookupThrough(reader: TreeReader): Lookup | undefined {
    const { table, settings, inflation } = this.format;
    const { tree, dupSort } = table.incarnation;
    const { keyEncoding, expiry } = settings;
    if (!tree || tree.uint32 || expiry || (dupSort && inflation)) return undefined;
    const isEncodedHere = keyEncoding === 'ordered-binary' || keyEncoding === 'binary';
    return isEncodedHere ? reader.lookup?.(tree, inflation) : undefined;
  }
}
