import { sliceOf } from '../base/bytes.js';
import { PageFile } from './pages/page-file.js';
import { PagePath } from './pages/page-path.js';

/**
 * The engine does not say which entries of the root are tables, and a user's value may have the
 * shape of a table's record. Only the page tells the two apart.
 */
export class TableNames {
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
    const file = new PageFile(this.dataFile, this.pageSize, this.encryptionKey);
    try {
      const rootPage = file.heads()[0]?.root.rootPage;
      const path =
        rootPage === undefined ? undefined : new PagePath(file, file.page(rootPage), false);
      if (!path?.find(sliceOf(key))) return true;
      if (!path.leaf.isTable(path.index)) return false;
      this.confirmed.add(name);
      return true;
    } finally {
      file.close();
    }
  }
}
