import type { ByteRange } from '../../base/byte-range.js';
import { cloneBytes, NO_BYTES, type Slice, sliceOf } from '../../base/bytes.js';
import { type Inflation, isCompressed } from '../../base/stored-value.js';
import { inflate } from '../../encoding/compression.js';
import type { TableStats } from '../engine.js';
import type { Environment } from '../environment.js';
import { EMPTY_TABLE, nameToKey, type TableRecord } from '../table-record.js';
import { type RestorableCursor, type RootSelection, TreeReader } from '../tree-reader.js';
import type { TreeTable } from '../tree-table.js';
import type { Head } from './head.js';
import type { Page } from './page.js';
import type { PageCache } from './page-cache.js';
import { type CommitPages, PageCursor } from './page-cursor.js';
import type { PageFile } from './page-file.js';
import { PagePath } from './page-path.js';

/**
 * The reader of an encrypted file. The engine shares its decrypted pages between all transactions
 * of the process and forgets one only when none holds its neighbours, so beside a reader even the
 * writer would find what a reused page held before. This reader therefore reads the file itself.
 * Its transaction touches no page: it only keeps those of its commit from being reused.
 */
export class PageReader extends TreeReader implements CommitPages {
  readonly file: PageFile;
  private head: Head | undefined;
  private readonly records = new Map<string, TableRecord>();
  private readonly found = sliceOf(NO_BYTES);

  constructor(
    environment: Environment,
    onUnpinned: (reader: TreeReader) => void,
    private readonly cache: PageCache,
  ) {
    super(environment, onUnpinned);
    this.file = cache.file;
  }

  override started(): void {
    const head = this.cache.latest();
    if (head.txnId !== this.head?.txnId) this.records.clear();
    this.head = head;
  }

  get(
    table: TreeTable,
    key: Uint8Array,
    start: number,
    end: number,
    inflation?: Inflation,
  ): Slice | undefined {
    this.check(table);
    const stored = cloneBytes(key, start, end);
    const path = this.pathOf(table);
    if (!path?.find(sliceOf(table.uint32 ? stored.reverse() : stored))) return undefined;
    const value = this.file.value(path.leaf, path.index, this.found);
    if (!inflation) return value;
    const { bytes } = value;
    const body = value.start + inflation.prefix;
    if (!isCompressed(bytes, body, value.end)) return value;
    const plain = inflate(bytes, body, value.end, inflation.dictionary);
    if (body === value.start) return sliceOf(plain);
    return sliceOf(Buffer.concat([bytes.subarray(value.start, body), plain]));
  }

  cursor(table: TreeTable, range: ByteRange, selection: RootSelection = 'own'): RestorableCursor {
    this.check(table);
    return new PageCursor(this, table, range, selection, range.values);
  }

  count(table: TreeTable, range: ByteRange): number {
    this.check(table);
    const whole = !range.start && !range.end && !range.key;
    if (whole && (range.values || !table.layout.dupSort)) return this.recordOf(table).entries;
    const cursor = new PageCursor(this, table, range, 'all', false);
    let count = 0;
    while (cursor.next()) count++;
    return count;
  }

  stat(table: TreeTable): TableStats {
    const { depth, branchPages, leafPages, overflowPages, entries } = this.recordOf(table);
    return {
      pageSize: this.file.pageSize,
      treeDepth: depth,
      treeBranchPageCount: branchPages,
      treeLeafPageCount: leafPages,
      entryCount: entries,
      overflowPages,
    };
  }

  page(number: number): Page {
    return this.cache.page(number, this.head as Head);
  }

  pathOf(table: TreeTable): PagePath | undefined {
    return this.pathIn(this.recordOf(table), table.uint32);
  }

  private pathIn({ rootPage }: TableRecord, uint32: boolean): PagePath | undefined {
    return rootPage === undefined ? undefined : new PagePath(this, this.page(rootPage), uint32);
  }

  recordOf({ name }: TreeTable): TableRecord {
    const { root } = this.head as Head;
    if (name === null) return root;
    let record = this.records.get(name);
    if (!record) {
      const path = this.pathIn(root, false);
      const found = path?.find(sliceOf(nameToKey(name))) && path.leaf.subtree(path.index);
      this.records.set(name, (record = found || EMPTY_TABLE));
    }
    return record;
  }
}
