/*
 * The engine sets aside room for all its handles when it opens, and that room cannot grow. For the
 * most tables it is 400 KiB, so a thread with many stores gives the later ones room for fewer.
 *
 * Such a store still holds as many tables as any other. Readers keep the low handles. A tree that
 * would need a higher one reads the file's pages itself from then on, which takes none. A writer
 * borrows the high handles for one commit at a time.
 */
import type { Environment } from './environment.js';
import type { HandleRegistry } from './handle-registry.js';
import { MappedSource } from './mapped-source.js';
import type { PageSource, TableLookup } from './page-source.js';
import { PageCache } from './pages/page-cache.js';
import { PageFile } from './pages/page-file.js';
import { PageReader } from './pages/page-reader.js';
import { TreeBatch } from './tree-batch.js';
import type { TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';

const LAST_KEPT_HANDLE = 320;
const TABLES_A_COMMIT = 64;
/** With room to spare for handles that a terminated writer has not given back. */
export const RATIONED_HANDLES: number = LAST_KEPT_HANDLE + 3 * TABLES_A_COMMIT;

/** The pages of a plain file, for which the engine has few handles. */
export class RationedSource implements PageSource {
  readonly maxLookups: number = TABLES_A_COMMIT;
  private readonly mapped: MappedSource;
  /** Set once the handles have run out. */
  private cache: PageCache | undefined;

  constructor(
    private readonly environment: Environment,
    private readonly dataFile: string,
  ) {
    this.mapped = new MappedSource(environment);
  }

  newReader(onUnpinned: (reader: TreeReader) => void): TreeReader {
    const { environment, cache } = this;
    return cache
      ? new PageReader(environment, onUnpinned, cache)
      : this.mapped.newReader(onUnpinned);
  }

  prepare({ found, absent, stillAbsent }: TableLookup, handles: HandleRegistry): TreeTable[] {
    if (this.cache) return [];
    handles.forget(absent, stillAbsent);
    const deleted: TreeTable[] = [];
    for (const table of found) {
      handles.attach([table]);
      if (!table.handle) deleted.push(table);
      if (!isBorrowed(table.handle)) continue;
      // It stays open, since a writer on another thread may be using it.
      table.handle = undefined;
      this.cache = new PageCache(new PageFile(this.dataFile, this.environment.pageSize, undefined));
      break;
    }
    return deleted;
  }

  prefetch(table: TreeTable, keys: readonly Buffer[]): Promise<void> {
    return table.handle ? this.mapped.prefetch(table, keys) : Promise.resolve();
  }

  *split(batch: TreeBatch): Generator<TreeBatch, void, void> {
    if (batch.tables.length <= TABLES_A_COMMIT) return yield batch;
    let part = new TreeBatch();
    for (let at = 0; at < batch.length; at = batch.after(at)) {
      if (part.tables.length === TABLES_A_COMMIT && !part.tables.includes(batch.tableAt(at))) {
        yield part;
        part = new TreeBatch();
      }
      part.copy(batch, at);
    }
    yield part;
  }

  afterCommit(tables: readonly TreeTable[], handles: HandleRegistry): void {
    for (const table of tables) if (isBorrowed(table.handle)) table.handle = undefined;
    handles.closeAll(isBorrowed);
  }

  close(): void {
    this.cache?.file.close();
  }
}

function isBorrowed(handle: TreeTable['handle']): boolean {
  return handle !== undefined && handle.dbi.dbi > LAST_KEPT_HANDLE;
}
