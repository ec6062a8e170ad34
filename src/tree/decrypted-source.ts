import { commitParts, MAX_LOOKUPS, SAFE_PAGES } from './commit-parts.js';
import type { Environment } from './environment.js';
import type { HandleRegistry } from './handle-registry.js';
import type { PageSource } from './page-source.js';
import { PageCache } from './pages/page-cache.js';
import { PageFile } from './pages/page-file.js';
import { PageReader } from './pages/page-reader.js';
import type { TreeBatch } from './tree-batch.js';
import type { TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';

/**
 * The pages of an encrypted file, which are read without the engine: see {@link PageReader}. The
 * engine may touch a page only under the tree lock, so only a writer has handles of named tables.
 */
export class DecryptedSource implements PageSource {
  private readonly cache: PageCache;

  constructor(
    private readonly environment: Environment,
    dataFile: string,
    encryptionKey: Uint8Array,
  ) {
    this.cache = new PageCache(new PageFile(dataFile, environment.pageSize, encryptionKey));
  }

  get maxLookups(): number {
    return this.isSmall ? Infinity : MAX_LOOKUPS;
  }

  newReader(onUnpinned: (reader: TreeReader) => void): TreeReader {
    return new PageReader(this.environment, onUnpinned, this.cache);
  }

  prepare(): TreeTable[] {
    return [];
  }

  /** The engine would do it in a transaction that overlaps others. */
  prefetch(): Promise<void> {
    return Promise.resolve();
  }

  split(batch: TreeBatch, read: () => TreeReader): Iterable<TreeBatch> {
    return this.isSmall ? [batch] : commitParts(batch, read);
  }

  /** No reader would notice that a table is gone and free its number, so the writer frees all. */
  close(handles: HandleRegistry): void {
    try {
      handles.closeAll();
    } finally {
      this.cache.file.close();
    }
  }

  private get isSmall(): boolean {
    return this.environment.env.info().lastPageNumber < SAFE_PAGES;
  }
}
