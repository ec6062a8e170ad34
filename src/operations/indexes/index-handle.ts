import { type ErrorCode, SluiceError } from '../../base/errors.js';
import { rereadState } from '../../journal/state.js';
import type { GetOptions } from '../../options/types.js';
import { knowsTable } from '../../store/read-transaction.js';
import { DEFAULT_SETTINGS } from '../../tables/resolve-settings.js';
import { TableCodec } from '../../tables/table-codec.js';
import type { TableHandle } from '../../tables/table-handle.js';
import type { IndexTable } from '../../view/table.js';
import { build, mayBuild } from './build.js';
import { findIndex, isDeclared } from './declare.js';
import { indexError } from './index-errors.js';

/** Turns the keys of an index into bytes and back. */
export type IndexCodec = TableCodec & { table: IndexTable };

/** What stands behind one `Index` object. It lets no read see an index that is not complete. */
export class IndexHandle {
  private codec: IndexCodec | undefined;
  /** The version of the view, and the commit of the tree, as of which no other library had written. */
  private checkedAt = -1;
  private checkedCommit = -1;

  /** @param owner The handle of the database. */
  constructor(
    readonly owner: TableHandle,
    readonly name: string,
  ) {
    owner.reading();
    if (!isDeclared(owner, name)) this.find();
  }

  /** The codec for a read, once the view is up to date. */
  reading(options: GetOptions | undefined): IndexCodec {
    const { owner } = this;
    owner.reading();
    let { codec } = this;
    if (!codec || codec.table.dropped || codec.table.definition.index.state !== 'ready') {
      codec = this.codec = this.prepare();
    }
    if (this.checkedAt !== owner.view.version) this.checkDataFile(codec.table);
    if (options?.transaction && !knowsTable(options.transaction, codec.table)) {
      // What is wrong with the snapshot itself comes first.
      owner.source(options);
      throw this.error('SLUICE_INDEX_NOT_READY', 'was built after the snapshot was taken');
    }
    return codec;
  }

  error(code: ErrorCode, problem: string, cause?: unknown): SluiceError {
    return indexError(code, this.owner.table, this.name, problem, cause);
  }

  private find(): IndexTable {
    const { owner, name } = this;
    // Another process may have declared it during this turn.
    if (!findIndex(owner.table, name)) owner.view.refresh();
    const index = findIndex(owner.table, name);
    if (index) return index;
    const mayCome = isDeclared(owner, name) && !mayBuild(owner);
    throw mayCome ? this.unbuilt() : this.error('SLUICE_NOT_FOUND', 'does not exist');
  }

  private prepare(): IndexCodec {
    const { owner } = this;
    const index = this.find();
    try {
      if (mayBuild(owner)) owner.queue.unrefused(() => build(owner, index));
    } catch (cause) {
      if (!(cause instanceof SluiceError)) throw cause;
      throw this.error('SLUICE_INDEX_NOT_READY', `could not be built. ${cause.message}`, cause);
    }
    if (index.definition.index.state !== 'ready' || index.dropped) throw this.unbuilt();
    const settings = { ...DEFAULT_SETTINGS, encoding: 'binary' as const, dupSort: index.dupSort };
    return new TableCodec(owner.store, index, { settings, raw: false }, {}, {}) as IndexCodec;
  }

  private unbuilt(): SluiceError {
    const remedy = 'Opening the database for writing, outside a transaction, builds it';
    return this.error('SLUICE_INDEX_NOT_READY', `is not built, or is outdated. ${remedy}`);
  }

  /** `open` learns whether another library has written. This is for one that does so afterwards. */
  private checkDataFile({ definition: { id, born } }: IndexTable): void {
    const { store, view } = this.owner;
    // Before the state, which announces each commit of sluicedb's before it is made.
    const { lastTxnId } = view.tree.environment.env.info();
    if (lastTxnId !== this.checkedCommit) {
      const { tree, committing, leasedUntil, catalog } = rereadState(
        store.folder,
        view.storeId as string,
      );
      const isOutdated =
        lastTxnId > Math.max(leasedUntil ?? 0, tree.txnId + (committing ? 1 : 0)) ||
        catalog.tables.some((t) => t.id === id && t.born === born && t.index?.state === 'outdated');
      if (isOutdated) {
        const problem = 'is outdated: another library has written since the store was opened';
        throw this.error('SLUICE_INDEX_NOT_READY', `${problem}. Opening it again builds it anew`);
      }
    }
    this.checkedCommit = lastTxnId;
    this.checkedAt = view.version;
  }
}
