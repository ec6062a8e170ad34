import { NO_BYTES, sliceOf } from '../base/bytes.js';
import { MAX_DATABASES } from '../base/limits.js';
import type { Page } from './pages/page.js';
import { PageFile } from './pages/page-file.js';
import { PagePath } from './pages/page-path.js';

/**
 * The engine does not say which entries of the root are tables, and a user's value may have the
 * shape of a table's record. Only the page tells the two apart.
 */
export class TableNames {
  /** Emptied when it grows large, since names that were dropped stay in it. */
  private readonly confirmed = new Set<string>();

  constructor(
    private readonly dataFile: string,
    private readonly pageSize: number,
    private readonly encryptionKey: Uint8Array | undefined,
  ) {}

  /**
   * For an entry of that shape, seen by a reader that is still running. This looks at the last
   * commit, so a key that has gone since is taken for a table that was dropped.
   */
  includes(key: Buffer): boolean {
    const name = key.toString('latin1');
    if (this.confirmed.has(name)) return true;
    if (this.confirmed.size > 2 * MAX_DATABASES) this.confirmed.clear();
    const file = new PageFile(this.dataFile, this.pageSize, this.encryptionKey);
    try {
      const rootPage = file.heads()[0]?.root.rootPage;
      const path =
        rootPage === undefined ? undefined : new PagePath(file, file.page(rootPage), false);
      if (!path?.find(sliceOf(key))) return true;
      this.confirmTablesOf(path.leaf);
      return path.leaf.isTable(path.index);
    } finally {
      file.close();
    }
  }

  /** Tables are mostly asked for together, so one read of a leaf serves all that are in it. */
  private confirmTablesOf(leaf: Page): void {
    const key = sliceOf(NO_BYTES);
    for (let i = 0; i < leaf.count; i++) {
      if (!leaf.isTable(i)) continue;
      leaf.key(i, key);
      this.confirmed.add(key.bytes.toString('latin1', key.start, key.end));
    }
  }
}
