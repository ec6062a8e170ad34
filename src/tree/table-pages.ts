import { NO_BYTES, type Slice, sliceOf } from '../base/bytes.js';
import type { Page } from './pages/page.js';
import { PageFile } from './pages/page-file.js';
import { PagePath } from './pages/page-path.js';
import { PageReader } from './pages/page-reader.js';
import { findTable } from './table-directory.js';
import { EMPTY_TABLE, type TableRecord } from './table-record.js';
import type { Tree } from './tree.js';
import type { TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';

const probed = sliceOf(NO_BYTES);
const bigEndian = Buffer.alloc(4);

/** The pages of one table as of one reader's commit, read from the file and not through the engine. */
export class TablePages {
  private constructor(
    readonly file: PageFile,
    readonly record: TableRecord,
    private readonly uint32: boolean,
    private readonly reader: PageReader | undefined,
  ) {}

  /** Undefined if the table's top page cannot be found. Close the result. */
  static open(tree: Tree, reader: TreeReader, table: TreeTable): TablePages | undefined {
    reader.check();
    if (reader instanceof PageReader) {
      return new TablePages(reader.file, reader.recordOf(table), table.uint32, reader);
    }
    const file = new PageFile(tree.dataFile, tree.environment.pageSize, undefined);
    let record: TableRecord | undefined;
    try {
      record =
        table.name === null
          ? rootRecord(file, reader, table)
          : (findTable(reader, tree.root, table.name) ?? EMPTY_TABLE);
    } finally {
      if (!record) file.close();
    }
    return record && new TablePages(file, record, table.uint32, undefined);
  }

  page(number: number): Page {
    return (this.reader ?? this.file).page(number);
  }

  /** A key as ranges and the overlay have it. It is valid until the next call. */
  key(page: Page, index: number): Slice {
    const key = page.key(index, probed);
    if (!this.uint32 || key.end - key.start !== bigEndian.length) return key;
    bigEndian.writeUInt32BE(key.bytes.readUInt32LE(key.start));
    return Object.assign(probed, sliceOf(bigEndian));
  }

  /** The stored value of a key. Not for dupSort tables. */
  value(key: Uint8Array): Slice | undefined {
    const { rootPage } = this.record;
    if (rootPage === undefined) return undefined;
    const path = new PagePath(this, this.page(rootPage), this.uint32);
    const stored = this.uint32 ? Buffer.from(key).reverse() : Buffer.from(key);
    if (!path.find(sliceOf(stored)) || path.leaf.isTable(path.index)) return undefined;
    return this.file.value(path.leaf, path.index, sliceOf(NO_BYTES));
  }

  close(): void {
    if (!this.reader) this.file.close();
  }
}

/**
 * Only the file's two heads describe the root, and the engine does not say which commit a reader
 * has. The later of those that have the reader's counts is of that commit or of one after it, so
 * the reader keeps its pages from reuse. The engine gives the counts only of the current reader.
 */
function rootRecord(file: PageFile, reader: TreeReader, root: TreeTable): TableRecord | undefined {
  if (!reader.isCurrent) return undefined;
  const { entryCount, treeLeafPageCount, overflowPages } = reader.stat(root);
  return file
    .heads()
    .map((head) => head.root)
    .find(
      (record) =>
        record.entries === entryCount &&
        record.leafPages === treeLeafPageCount &&
        record.overflowPages === overflowPages,
    );
}
