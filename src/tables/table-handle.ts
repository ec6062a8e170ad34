import { isDeepStrictEqual } from 'node:util';
import { SluiceError } from '../base/errors.js';
import { holdsFields, type Settings } from '../base/settings.js';
import { monotonicNow } from '../base/timers.js';
import type { TableDefinition } from '../journal/catalog.js';
import type { DatabaseOptions, GetOptions } from '../options/types.js';
import { closed, Lifetime, type Connection } from '../store/connection.js';
import { snapshotOf } from '../store/read-transaction.js';
import type { Store } from '../store/store.js';
import type { WriteSide } from '../store/write-side.js';
import type { Snapshot } from '../view/snapshot.js';
import type { Table } from '../view/table.js';
import type { View } from '../view/view.js';
import type { Stage } from '../write-queue/stage.js';
import { checkSettings, dropped } from '../write-queue/write-intent.js';
import type { WriteQueue } from '../write-queue/write-queue.js';
import { fitForeignTable } from './foreign-table.js';
import { checkCombination, type Resolution, resolveSettings } from './resolve-settings.js';
import { TableCache } from './table-cache.js';
import { TableCodec } from './table-codec.js';

/** A program may open a database for each request, and never close one. */
const abandoned = new FinalizationRegistry<() => void>((detach) => detach());

/** In milliseconds: for how long after looking for new indexes a writer does not look again. */
const LOOK_INTERVAL = 2;

/** What stands behind one `Database` object. It follows its table's settings as they change. */
export class TableHandle extends Lifetime {
  readonly store: Store;
  readonly view: View;
  readonly cache: TableCache | undefined;
  codec: TableCodec;
  /** The definition of the table that `codec` is known to fit. */
  private checkedUnder: TableDefinition | undefined;
  /** Set if it fits only while the table is empty: the version of the view in which that was so. */
  private checkedAt: number | undefined;
  private lookedAt = -Infinity;

  constructor(
    readonly connection: Connection,
    readonly table: Table,
    readonly options: DatabaseOptions,
    private readonly defaults: Settings,
  ) {
    super();
    this.store = connection.store;
    this.view = this.store.view;
    this.codec = this.chooseCodec(undefined);
    const { cache } = options;
    if (!cache) return;
    const cacheOptions = typeof cache === 'object' ? cache : {};
    this.cache = new TableCache(cacheOptions, this.codec.keys, options.cachePuts !== false);
    const detach = attachCache(connection, table, this.cache);
    this.onClosed.add(detach);
    abandoned.register(this, detach);
  }

  /** Calls `release` once, when this handle or its connection closes. Returns a function that cancels. */
  whenClosed(release: () => void): () => void {
    const lifetimes = [this, this.connection];
    const cancel = (): void => lifetimes.forEach(({ onClosed }) => onClosed.delete(notify));
    const notify = (): void => {
      cancel();
      release();
    };
    for (const { onClosed } of lifetimes) onClosed.add(notify);
    return cancel;
  }

  get isClosed(): boolean {
    return this.status === 'closed' || this.connection.status === 'closed';
  }

  checkNotClosed(): void {
    if (this.isClosed) throw closed();
  }

  /** The codec for a read, once the view is up to date. */
  reading(): TableCodec {
    this.checkNotClosed();
    return this.follow();
  }

  /** Like `reading`, for code that runs as the handle closes. */
  follow(): TableCodec {
    if (!this.view.fresh) this.view.refresh();
    if (!this.hasCurrentCodec) this.codec = this.chooseCodec(this.codec);
    return this.codec;
  }

  /** The stage of the running transaction, if there is one. */
  get stage(): Stage | undefined {
    return this.store.writeSide?.queue.stage;
  }

  /** What a read sees now. Call `reading` first, and use the result at once. */
  source(options?: GetOptions): Snapshot {
    if (options?.transaction) return snapshotOf(options.transaction, this.view, this.table);
    const queue = this.store.writeSide?.queue;
    const stage = queue?.stage;
    return stage ? queue.snapshotOf(stage) : this.view.current;
  }

  /** The queue, if writes are allowed. While closing, only transactions that were queued may write. */
  get queue(): WriteQueue {
    const { connection } = this;
    if (this.status !== 'open' || connection.status !== 'open') {
      this.checkNotClosed();
      if (!this.stage) throw closed();
    }
    if (connection.options.readOnly) {
      throw new SluiceError('SLUICE_READ_ONLY', 'The store was opened with readOnly');
    }
    if (!this.view.tables.takesWrites) this.refuseUnlessPromoted();
    return (this.store.writeSide as WriteSide).queue;
  }

  /** The codec for a write to `stage`, or to the queue. */
  writing(stage: Stage | undefined): TableCodec {
    const { table } = this;
    // A queued write does not refresh the view, unless it is the one that may record the settings.
    if (this.codec.intent.isOutdated) this.checkedUnder = undefined;
    if (!this.hasCurrentCodec || !table.definition.settings) this.reading();
    const { writer, dropping } = this.store.writeSide as WriteSide;
    if (stage ? stage.drops(table) : dropping.size > 0 && dropping.has(table)) {
      throw dropped(table);
    }
    if (!stage && this.codec.intent.listedIn !== writer.batch) this.lookForIndexes();
    // The value is decoded again for its indexes, with shared structures that must still be there.
    return table.indexes.length > 0 ? this.reading() : this.codec;
  }

  /**
   * A write gets a promise of its own, for a unique index to reject, only if the index is known at
   * the call. So the first write of a batch looks for those that other openers have declared.
   */
  private lookForIndexes(): void {
    const { view } = this;
    const now = monotonicNow();
    if (now - this.lookedAt < LOOK_INTERVAL || !holdsFields(this.codec.settings)) return;
    this.lookedAt = now;
    if (view.fresh) return;
    try {
      view.refresh();
    } catch {
      // The commit meets the same error, and rejects the write with it.
    }
    // What a read sees still depends on the turn's first read, and not on this write.
    view.fresh = false;
  }

  private refuseUnlessPromoted(): void {
    const { view } = this;
    if (!view.fresh) view.refresh();
    const { refusal } = view.tables;
    if (refusal) throw refusal;
  }

  private get hasCurrentCodec(): boolean {
    if (this.checkedUnder !== this.table.definition || this.table.dropped) return false;
    return this.checkedAt === undefined || this.checkedAt === this.view.version;
  }

  private chooseCodec(current: TableCodec | undefined): TableCodec {
    const { table, view, options } = this;
    if (table.dropped) throw dropped(table);
    const refusal = table.incarnation.tree?.refusal;
    if (refusal) throw refusal;
    const resolution = resolveSettings(view, table, options, this.defaults);
    const fits = checkSettings(view, table, resolution.settings) === 'same';
    if (fits && !table.definition.settings) {
      const tryOut = (settings: Settings): TableCodec => this.createCodec({ settings, raw: false });
      resolution.settings = fitForeignTable(view, table, options, resolution.settings, tryOut);
    }
    checkCombination(resolution.settings, options);
    const codec =
      current && this.isValid(current, resolution) ? current : this.createCodec(resolution);
    this.checkedUnder = table.definition;
    this.checkedAt = fits ? undefined : view.version;
    if (codec !== current) this.cache?.restart(codec.keys);
    if (codec.settings.expiry && !this.connection.options.readOnly) this.store.sweeper.start();
    return codec;
  }

  private isValid(codec: TableCodec, { settings, raw }: Resolution): boolean {
    const { intent } = codec;
    if (intent.isOutdated || intent.incarnation !== this.table.incarnation) return false;
    return (
      codec.raw === raw && isDeepStrictEqual(codec.settings, settings) && intent.hasItsStructures()
    );
  }

  private createCodec(resolution: Resolution): TableCodec {
    return new TableCodec(
      this.store,
      this.table,
      resolution,
      this.options,
      this.connection.encoderSettings,
    );
  }
}

/** Makes the cache follow the table's commits. Returns the function that undoes it. */
function attachCache({ store, onClosed }: Connection, table: Table, cache: TableCache): () => void {
  const detach = (): void => {
    onClosed.delete(detach);
    store.view.unobserve(table, cache);
    cache.cleared();
  };
  store.view.observe(table, cache);
  onClosed.add(detach);
  return detach;
}
