import { SluiceError, wrapError } from '../base/errors.js';
import { nextTick } from '../base/timers.js';
import { HistoryFiles } from '../history/history-files.js';
import type { Catalog } from '../journal/catalog.js';
import type { Folder } from '../journal/folder.js';
import { FrameKind } from '../journal/frame.js';
import { HOUSEKEEPING, Journal, type JournalSink } from '../journal/journal.js';
import { keyEnd, RECORD_HEADER_SIZE, type RecordBuffer, recordEnd } from '../journal/record.js';
import { readState, rereadState, type State } from '../journal/state.js';
import type { Tree } from '../tree/tree.js';
import { Announcements } from './announcements.js';
import { hashKey } from './key-filter.js';
import { Layer } from './layer.js';
import { BYTES_PER_ENTRY, hashRecord } from './record-index.js';
import { RetiredLayers } from './retired-layers.js';
import { Snapshot } from './snapshot.js';
import { SpareBuffers } from './spare-buffers.js';
import { expiryIndexName, type Table, type TableObserver, type WriteTag } from './table.js';
import { Tables } from './tables.js';
import { TurnEndTasks } from './turn-end.js';

const NO_TAGS: readonly WriteTag[] = [];

export interface ViewOptions {
  /** Whether the journal's files can be opened for writing. */
  writable: boolean;
  segmentSize: number;
}

/**
 * What one opener reads: the tree, with every segment since the last checkpoint above it.
 * It is refreshed by the first read of each event turn.
 */
export class View implements JournalSink {
  readonly tables: Tables;
  /** Undefined while no writer has ever opened the store with sluicedb. */
  journal: Journal | undefined;
  storeId: string | undefined;
  /** False from the end of an event turn until the next refresh. */
  fresh = false;
  /** Changes whenever a cursor that follows later commits has to find its place again. */
  version = 0;
  /** Called once, when the turn ends, for whatever should not hold a reader beyond it. */
  readonly atTurnEnd = new TurnEndTasks();
  private live: Snapshot | undefined;
  private layers: Layer[] = [];
  private readonly spares: SpareBuffers;
  private readonly retired: RetiredLayers;
  /** Segments were dropped since the reader was renewed, so a pinned one will not do. */
  private treeMoved = false;
  private readonly announcements: Announcements;
  private turnEndScheduled = false;
  private closed = false;

  /** @param origin The state or, if there is none yet, what is known of the tables. */
  constructor(
    readonly tree: Tree,
    private readonly folder: Folder,
    origin: State | Catalog,
    private readonly options: ViewOptions,
  ) {
    this.spares = new SpareBuffers(options.segmentSize);
    this.retired = new RetiredLayers(folder, this.spares);
    this.tables = new Tables(tree, 'id' in origin ? origin.catalog : origin);
    this.announcements = new Announcements(this.tables);
    if ('id' in origin) this.startAt(origin);
  }

  /** The committed data. It follows this opener's commits, so it is only for immediate use. */
  get current(): Snapshot {
    if (!this.fresh) this.refresh();
    return this.live as Snapshot;
  }

  /** About how much memory reads have added to the overlay, by indexing it. */
  get indexBytes(): number {
    let entries = 0;
    for (const { index } of this.layers) entries += index.count;
    return entries * BYTES_PER_ENTRY;
  }

  /** The committed data, fixed as of now. It lasts for as long as its reader is pinned. */
  snapshot(): Snapshot {
    const { reader, layers } = this.current;
    return new Snapshot(reader, layers, layers[0]?.records.length, this.journal?.sequence ?? 1);
  }

  /**
   * An overlay that is older than necessary is harmless, and a tree that is newer than the
   * overlay's end is not. Hence the order: learn what is checkpointed, renew the tree's reader,
   * and only then read the journal to its end. A bulk commit is the exception to the first half,
   * so its announcement starts the refresh over.
   */
  refresh(): void {
    if (this.closed) throw new SluiceError('SLUICE_CLOSED', 'The database is closed');
    const { announcements } = this;
    this.fresh = false;
    this.version++;
    this.scheduleTurnEnd();
    try {
      for (;;) {
        this.dropCheckpointed();
        const reader = this.tree.read(this.treeMoved || !this.journal);
        this.treeMoved = false;
        if (!this.readJournal() || this.tables.settle(this.layers)) continue;
        if (!announcements.isEmpty) {
          if ((this.treeMoved = announcements.takeNews())) continue;
          announcements.invalidate();
        }
        reader.epoch = announcements.epoch;
        if (this.live?.reader !== reader || this.live.layers !== this.layers) {
          this.live = new Snapshot(reader, this.layers);
          for (const layer of this.layers) layer.useWith(reader);
        }
        this.fresh = true;
        return;
      }
    } catch (cause) {
      throw wrapError('SLUICE_IO', `Cannot read ${this.folder.path}`, cause);
    }
  }

  /** The tree is about to be read by other code, which may replace the reader. */
  outdate(): void {
    this.fresh = false;
    this.treeMoved = true;
  }

  /** Journals a commit and shows it. The caller holds the writer lock, and has refreshed under it. */
  append(records: RecordBuffer, txnId: number, tags: readonly WriteTag[] = NO_TAGS): void {
    if (!this.fresh) this.refresh();
    const journal = this.journal as Journal;
    this.version++;
    try {
      const start = journal.append(records, txnId);
      this.tables.apply(this.layers[0], start, records.hasControl, txnId, tags);
    } catch (error) {
      // The frame may be in the file all the same.
      this.fresh = false;
      throw error;
    }
  }

  /** Whether the journal's last frame announces a bulk commit, which may or may not have happened. */
  get hasOpenAnnouncement(): boolean {
    return this.announcements.isOpen;
  }

  /** This opener has appended an announcement with these records. */
  announced(names: RecordBuffer): void {
    this.announcements.add(names, 0);
    this.fresh = false;
  }

  /** The announced commit is now in the tree, or never will be. */
  settleAnnouncement(): void {
    this.announcements.settle();
    this.fresh = false;
  }

  /** Gives caches the objects of a bulk commit of this opener's, which nothing has followed yet. */
  adopt(records: RecordBuffer, tags: readonly WriteTag[]): void {
    if (tags.length === 0) return;
    // A later refresh would evict them again, for the announcement.
    this.refresh();
    this.tables.apply(new Layer(records), 0, false, HOUSEKEEPING, tags);
  }

  /** False only if the overlay has no record for any of these entries, and empties no table. */
  overlaps({ bytes, length }: RecordBuffer): boolean {
    const { layers } = this.current;
    if (layers.some((layer) => layer.hasClears())) return true;
    const filled = layers.filter(({ index }) => index.count > 0);
    for (let at = 0; at < length && filled.length > 0; at = recordEnd(bytes, at)) {
      const table = this.tables.losingKey(bytes, at);
      const hash = table
        ? hashKey(table.id, bytes, at + RECORD_HEADER_SIZE, keyEnd(bytes, at))
        : hashRecord(bytes, at);
      for (const layer of filled) {
        if (table ? layer.mayHaveKey(hash) : layer.has(bytes, at, hash)) return true;
      }
    }
    return false;
  }

  observe(table: Table, observer: TableObserver): void {
    this.tables.observe(table, observer);
    if (observer.needsHistory) this.chooseKeptSegments();
  }

  unobserve(table: Table, observer: TableObserver): void {
    this.tables.unobserve(table, observer);
    if (observer.needsHistory) this.chooseKeptSegments();
  }

  /** Without a journal there is no catalog, so a table is looked up in the tree when it is asked for. */
  findTable(name: string | null): Table | undefined {
    const { reader } = this.current;
    const { tables } = this;
    if (this.journal || name === null || tables.get(name)) return tables.get(name);
    const layout = this.tree.layoutOf(reader, name);
    if (!layout) return undefined;
    tables.define({ id: -tables.count, name, born: 0, layout, settings: null }, undefined);
    this.refresh();
    return tables.get(name);
  }

  expiryIndexOf(table: Table): Table | undefined {
    const name = expiryIndexName(table);
    return this.journal ? this.tables.get(name) : this.findTable(name);
  }

  /** The names of the named tables. With `everSeen`, also those that a snapshot may still hold. */
  names(everSeen = false): string[] {
    const { reader } = this.current;
    if (!this.journal) return [...this.tree.listTables(reader).keys()];
    if (everSeen) return [...this.tables.namesSeen];
    return this.tables.all().flatMap(({ definition }) => definition.name ?? []);
  }

  startSegment(): RecordBuffer {
    const layer = this.spares.take();
    this.layers = [layer, ...this.layers];
    this.fresh = false;
    return layer.records;
  }

  frame(start: number, kind: FrameKind, txnId: number): void {
    const [layer] = this.layers;
    if (kind === FrameKind.Announcement) return this.announcements.add(layer.records, start);
    this.announcements.settle();
    if (kind === FrameKind.Confirmation || kind === FrameKind.Clock) return;
    this.tables.apply(layer, start, kind === FrameKind.Control, txnId, NO_TAGS);
  }

  close(): void {
    this.endTurn();
    this.closed = true;
    this.spares.clear();
    this.retired.close();
    this.journal?.close();
    this.layers = [];
    this.live = undefined;
  }

  private scheduleTurnEnd(): void {
    if (this.turnEndScheduled) return;
    this.turnEndScheduled = true;
    nextTick(this.endTurn);
  }

  private readonly endTurn = (): void => {
    this.turnEndScheduled = false;
    if (this.closed) return;
    this.fresh = false;
    this.version++;
    this.atTurnEnd.run();
    this.tree.idle();
  };

  private dropCheckpointed(): void {
    // A layer that is checkpointed must not hide what a bulk commit has put in the tree since.
    const count = this.journal?.dropCheckpointed(!this.announcements.isEmpty) ?? 0;
    if (count === 0) return;
    this.retired.add(this.layers.slice(-count));
    this.layers = this.layers.slice(0, -count);
    this.treeMoved = true;
  }

  /** Returns false if it had to start over, from a later checkpoint. */
  private readJournal(): boolean {
    const { folder, storeId } = this;
    if (this.journal ? this.journal.read() : !folder.disk.exists(folder.statePath)) return true;
    const state = storeId ? rereadState(folder, storeId) : readState(folder);
    if (!state) return true;
    this.journal?.close();
    if (state.next.sequence > 1) this.tables.missedChanges();
    this.tables.load(state.catalog);
    this.startAt(state);
    return false;
  }

  /** Only a watcher needs the changes that were checkpointed before this opener had read them. */
  private chooseKeptSegments(): void {
    const { folder, journal, tables } = this;
    journal?.readKeptFrom(
      tables.hasHistoryObserver ? new HistoryFiles(folder, journal.storeId) : undefined,
    );
  }

  private startAt(state: State): void {
    this.storeId = state.id;
    this.journal = new Journal(this.folder, state, this.options.writable, this);
    this.chooseKeptSegments();
    this.retired.add(this.layers);
    // A bulk commit may be among what was missed.
    this.announcements.epoch++;
    this.layers = [];
    this.treeMoved = true;
  }
}
