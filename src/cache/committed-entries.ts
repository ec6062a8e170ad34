/*
 * weak-lru-cache's expirer decides which entries are held strongly. Its own map is not used: that
 * registers every value that is set for finalization and never unregisters it, which leaks when
 * long-lived objects are put again and again, and it does not tell when an entry leaves.
 */
import { LRFUExpirer } from 'weak-lru-cache';
import type { CacheOptions } from '../options/types.js';
import { type Cached, type CacheId, hold, type Holder, isObject } from './entry.js';
import { HotEntries } from './hot-entries.js';
import { WeakSweeper } from './weak-sweeper.js';

/** Larger values leave the cache sooner, in steps of this many bits of their size. */
const PRIORITY_SHIFT = 10;
/** That of weak-lru-cache. */
const DEFAULT_SIZE = 32_768;
/** The expirer has this many lists. */
const LIST_COUNT = 4;
const MAX_HOT_SIZE = 4096;

/** What the library's declarations leave out. It calls `entry.cache.onRemove(entry)` to evict. */
interface Expirer {
  used(entry: Entry, priority?: number): void;
  delete(entry: Entry): void;
}

const HOLD_NOTHING: Expirer = { used: (entry) => entry.cache.onRemove(entry), delete() {} };
let sharedExpirer: Expirer | undefined;

class Entry implements Cached, Holder {
  /** The expirer's note of where it has the entry. */
  position: number | undefined = undefined;
  /** Made at the first eviction, which also unsets `value`. */
  weak: WeakRef<object> | undefined = undefined;
  isRemoved = false;

  constructor(
    readonly cache: CommittedEntries,
    readonly id: CacheId,
    public value: unknown,
    readonly version: number | undefined,
    readonly expires: number,
    readonly size: number,
  ) {}

  disown(): void {
    this.cache.remove(this);
  }
}

/**
 * Decoded entries as they are committed. An evicted object stays for as long as the program holds
 * it. Every hot entry is an entry here too, so an empty cache has nothing to invalidate.
 */
export class CommittedEntries {
  readonly hot: HotEntries;
  private readonly entries = new Map<CacheId, Entry>();
  private readonly expirer: Expirer;
  private readonly sweeper = new WeakSweeper(this.entries, (entry) => this.sweep(entry));
  private weakUses = 0;

  /** @param clearKeptObjects Lets the collector free what weak references have given this turn. */
  constructor(
    private readonly options: CacheOptions,
    private readonly clearKeptObjects: (() => void) | undefined,
  ) {
    const { cacheSize, expirer } = options;
    this.expirer = chooseExpirer(options);
    this.hot = new HotEntries(expirer === undefined ? (cacheSize ?? DEFAULT_SIZE) / 2 : 0);
  }

  get size(): number {
    return this.entries.size;
  }

  /** @param mayHeat Whether later reads of this key may take the value without asking here. */
  get(id: CacheId, mayHeat: boolean): Cached | undefined {
    const entry = this.entries.get(id);
    if (!entry) return undefined;
    if (entry.value === undefined) return this.revive(entry);
    if (mayHeat && entry.size <= MAX_HOT_SIZE) this.hot.add(id, entry);
    this.expirer.used(entry);
    return entry.value === undefined ? this.revive(entry) : entry;
  }

  set(id: CacheId, { value, version, expires }: Cached, size: number): void {
    this.delete(id);
    if (value === undefined) return;
    const entry = new Entry(this, id, value, version, expires, size);
    hold(value, entry);
    this.entries.set(id, entry);
    this.expirer.used(entry, size >> PRIORITY_SHIFT);
  }

  delete(id: CacheId): void {
    const entry = this.entries.get(id);
    if (entry) this.remove(entry);
  }

  clear(): void {
    for (const entry of this.entries.values()) this.release(entry);
    this.entries.clear();
    this.hot.clear();
  }

  /** Does nothing if the entry has gone already. */
  remove(entry: Entry): void {
    if (entry.isRemoved) return;
    this.entries.delete(entry.id);
    this.hot.delete(entry.id);
    this.release(entry);
  }

  /** The expirer has evicted the entry. */
  onRemove(entry: Entry): void {
    const { id, value } = entry;
    if (value === undefined || entry.isRemoved) return;
    if (!isObject(value)) return this.remove(entry);
    this.hot.delete(id);
    entry.weak ??= new WeakRef(value);
    entry.value = undefined;
    this.sweeper.arm();
    this.countWeakUse();
  }

  private release(entry: Entry): void {
    entry.isRemoved = true;
    if (entry.value !== undefined) this.expirer.delete(entry);
  }

  /** Returns whether the entry is still held weakly. */
  private sweep(entry: Entry): boolean {
    if (entry.value !== undefined) return false;
    if (!entry.weak?.deref()) this.remove(entry);
    return !entry.isRemoved;
  }

  private revive(entry: Entry): Cached | undefined {
    const value = entry.weak?.deref();
    if (!value) return void this.remove(entry);
    this.countWeakUse();
    if (this.expirer !== HOLD_NOTHING) {
      entry.value = value;
      this.expirer.used(entry, entry.size >> PRIORITY_SHIFT);
    }
    return { value, version: entry.version, expires: entry.expires };
  }

  private countWeakUse(): void {
    const { clearKeptInterval } = this.options;
    if (!clearKeptInterval || ++this.weakUses < clearKeptInterval) return;
    this.weakUses = 0;
    this.clearKeptObjects?.();
  }
}

function chooseExpirer({ cacheSize, expirer }: CacheOptions): Expirer {
  if (expirer) return expirer as Expirer;
  if (expirer === false || cacheSize === 0) return HOLD_NOTHING;
  if (cacheSize) return new LRFUExpirer({ lruSize: Math.ceil(cacheSize / LIST_COUNT) }) as Expirer;
  return (sharedExpirer ??= new LRFUExpirer() as Expirer);
}
