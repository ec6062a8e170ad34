import { NO_BYTES, type Slice, sliceOf } from '../../base/bytes.js';
import type { SluiceError } from '../../base/errors.js';
import { MAX_KEY_SIZE } from '../../base/limits.js';
import { type Layout, PLAIN_LAYOUT } from '../../base/settings.js';
import { OTHER_ORDERS } from '../engine.js';
import { forEachFreeRun } from './free-list.js';
import { FIRST_TREE_PAGE, type Head } from './head.js';
import { compareStored, type Page, PAGE_HEADER_SIZE } from './page.js';
import { isDamage, type PageFile } from './page-file.js';
import { layoutOfFlags, MAX_DEPTH, type TableRecord, unsupportedOrder } from '../table-record.js';

/** A table, or with the name undefined the list of free pages. */
export interface Subject {
  name: string | null | undefined;
  layout: Layout;
  /** Set for the tree of the values of this key. */
  owner?: Slice;
}

/** Keys are given as above the tree, and everything is valid only during the call. */
export interface Visitor {
  /** Gives notice of named tables, for each of which `table` will be called. */
  tablesAhead?(tables: { name: string; layout: Layout }[]): void;
  table(name: string | null, layout: Layout): void;
  /** Without it, only the first page of a long value is read. */
  entry?(subject: Subject, key: Slice, value: Slice): void;
  problem(error: SluiceError, subject: Subject, key?: Slice): void;
}

/** A part of a tree that hangs from one page. Its keys are at least `low` and below `high`. */
export interface Branch {
  subject: Subject;
  /** 1 for a leaf. */
  height: number;
  low: Slice | undefined;
  high: Slice | undefined;
}

const FREE_LIST: Subject = { name: undefined, layout: PLAIN_LAYOUT };
const UNCLAIMED = 0;
const USED = 1;
const FREE = 2;

/** Walks every page of one commit, checks what the engine takes on trust, and goes on past damage. */
export class Survey {
  /** The parts whose top page is unreadable. */
  readonly gaps: Branch[] = [];
  /** The named tables that were found so far. */
  readonly names = new Set<string>();
  /** Whether every free page is known. */
  knowsFreePages = false;
  private readonly claims: Uint8Array;
  private readonly waiting: [string, TableRecord][] = [];
  /** For the leaves that nothing refers to once they are checked. A visitor of entries may keep theirs. */
  private readonly leafBytes: Buffer;
  private problems = 0;

  constructor(
    readonly file: PageFile,
    private readonly head: Head,
    private readonly visitor: Visitor,
  ) {
    this.claims = new Uint8Array(Math.min(head.lastPage + 1, Math.ceil(file.size / file.pageSize)));
    this.leafBytes = Buffer.allocUnsafeSlow(file.pageSize);
  }

  run(): void {
    this.table(null, this.head.root);
    this.namedTables();
    const before = this.problems;
    this.tree(FREE_LIST, this.head.free);
    if (this.problems > before) return;
    this.knowsFreePages = this.attempt(FREE_LIST, undefined, () => this.claimFreePages());
  }

  /** The pages that are neither in use nor free. */
  *unclaimed(): Generator<number> {
    for (let number = FIRST_TREE_PAGE; number < this.claims.length; number++) {
      if (this.claims[number] === UNCLAIMED) yield number;
    }
  }

  /** Takes in a leaf that nothing points to any more. */
  adopt(number: number, gap: Branch): void {
    this.page(number, { ...gap, height: 1 });
    this.namedTables();
  }

  table(name: string | null, record: TableRecord): void {
    const subject = { name, layout: layoutOfFlags(record.flags) };
    if (name !== null) this.names.add(name);
    if (record.flags & OTHER_ORDERS) {
      // Its pages stay unclaimed, and must not be taken for those of another table.
      this.gaps.push({ subject: FREE_LIST, height: MAX_DEPTH, low: undefined, high: undefined });
      return this.problem(unsupportedOrder(name), subject);
    }
    this.visitor.table(name, subject.layout);
    this.tree(subject, record);
  }

  private namedTables(): void {
    const fresh = new Map<string, TableRecord>();
    for (const [name, record] of this.waiting.splice(0)) {
      if (!this.names.has(name) && !fresh.has(name)) fresh.set(name, record);
    }
    const usable = [...fresh].filter(([, { flags }]) => !(flags & OTHER_ORDERS));
    this.visitor.tablesAhead?.(
      usable.map(([name, { flags }]) => ({ name, layout: layoutOfFlags(flags) })),
    );
    for (const [name, record] of fresh) this.table(name, record);
  }

  /** Returns the number of entries that it found. */
  private tree(subject: Subject, { rootPage, depth, entries }: TableRecord): number {
    const before = this.problems;
    const whole = { subject, height: Math.min(depth, MAX_DEPTH), low: undefined, high: undefined };
    const found = rootPage === undefined ? 0 : this.page(rootPage, whole);
    if (found !== entries && this.problems === before) {
      const reason = `its tree should have ${entries} entries, and has ${found}`;
      this.problem(this.file.damaged(rootPage ?? 0, reason), subject, subject.owner);
    }
    return found;
  }

  private page(number: number, place: Branch): number {
    const { subject, height } = place;
    let page: Page | undefined;
    this.attempt(subject, subject.owner, () => {
      this.claim(number, 1, USED);
      const isPassing = height === 1 && !subject.layout.dupSort && !this.visitor.entry;
      const read = this.file.page(number, isPassing ? this.leafBytes : undefined);
      if (read.isBranch !== height > 1) throw this.file.damaged(number, 'it is at the wrong depth');
      page = read;
    });
    if (!page) {
      this.gaps.push(place);
      return 0;
    }
    if (subject !== FREE_LIST && !isInOrder(page, place)) {
      this.problem(this.file.damaged(number, 'its keys are out of order'), subject, subject.owner);
    }
    let found = 0;
    for (let i = 0; i < page.count; i++) {
      if (page.isBranch) {
        const low = i > 0 ? keyAt(page, i) : place.low;
        const high = i + 1 < page.count ? keyAt(page, i + 1) : place.high;
        found += this.page(page.child(i), { subject, height: height - 1, low, high });
      } else {
        const key = keyAt(page, i);
        try {
          found += this.entry(page, i, number, subject, key);
        } catch (error) {
          this.caught(error, subject, subject.owner ?? key);
        }
      }
    }
    return found;
  }

  private entry(leaf: Page, index: number, number: number, subject: Subject, key: Slice): number {
    const { owner, layout, name } = subject;
    const size = key.end - key.start;
    const misplaced = leaf.isTable(index)
      ? name !== null || owner !== undefined
      : leaf.hasSeveralValues(index) && (!layout.dupSort || owner !== undefined);
    if (misplaced || size === 0 || size > MAX_KEY_SIZE || (hasUint32Keys(subject) && size !== 4)) {
      throw this.file.damaged(number, 'an entry is of a kind that its database cannot have');
    }
    const subtree = leaf.subtree(index);
    if (owner) {
      this.visitor.entry?.(subject, aboveTree(owner, layout), key);
    } else if (subtree && leaf.isTable(index)) {
      this.waiting.push([nameOf(key), subtree]);
    } else if (subtree) {
      return this.tree({ ...subject, owner: key }, subtree);
    } else if (leaf.hasSeveralValues(index)) {
      const inner = leaf.innerPage(index);
      const values = { ...subject, owner: key };
      for (let i = 0; i < inner.count; i++) this.entry(inner, i, number, values, keyAt(inner, i));
      if (isInOrder(inner, { subject: values, low: undefined, high: undefined }))
        return inner.count;
      throw this.file.damaged(number, 'the values of a key are out of order');
    } else if (this.visitor.entry || leaf.overflowPage(index) !== undefined) {
      const value = this.value(leaf, index);
      if (subject !== FREE_LIST) this.visitor.entry?.(subject, aboveTree(key, layout), value);
    }
    return 1;
  }

  private value(leaf: Page, index: number): Slice {
    const value = this.file.value(
      leaf,
      index,
      sliceOf(NO_BYTES),
      this.visitor.entry ? Infinity : 0,
    );
    const first = leaf.overflowPage(index);
    const pages = Math.ceil((PAGE_HEADER_SIZE + leaf.valueSize(index)) / this.file.pageSize);
    if (first !== undefined) this.claim(first, pages, USED);
    return value;
  }

  private claimFreePages(): void {
    forEachFreeRun(this.file, this.head, (first, length) => {
      // A free page need never have been written.
      const present = Math.min(length, this.claims.length - first);
      if (present > 0) this.claim(first, present, FREE);
    });
  }

  private claim(first: number, count: number, use: number): void {
    const { claims, file } = this;
    if (first + count > claims.length) throw file.damaged(first, 'it lies outside the file');
    for (let number = first; number < first + count; number++) {
      if (claims[number] === USED) {
        throw file.damaged(
          number,
          use === FREE ? 'it is both in use and free' : 'it is used twice',
        );
      }
    }
    claims.fill(use, first, first + count);
  }

  private attempt(subject: Subject, key: Slice | undefined, work: () => void): boolean {
    try {
      work();
      return true;
    } catch (error) {
      this.caught(error, subject, key);
      return false;
    }
  }

  private caught(error: unknown, subject: Subject, key: Slice | undefined): void {
    if (!isDamage(error)) throw error;
    this.problem(error, subject, key);
  }

  private problem(error: SluiceError, subject: Subject, key?: Slice): void {
    this.problems++;
    this.visitor.problem(error, subject, key && aboveTree(key, subject.layout));
  }
}

export function keyAt(page: Page, index: number): Slice {
  return page.key(index, sliceOf(NO_BYTES));
}

export function nameOf({ bytes, start, end }: Slice): string {
  return bytes.toString('utf8', start, bytes[end - 1] === 0 ? end - 1 : end);
}

/** Whether the keys of the page ascend, between the bounds of its place. */
export function isInOrder(page: Page, { subject, low, high }: Omit<Branch, 'height'>): boolean {
  const uint32 = hasUint32Keys(subject);
  let before: Slice | undefined;
  for (let i = page.isBranch ? 1 : 0; i < page.count; i++) {
    const key = keyAt(page, i);
    if (
      before ? compareStored(before, key, uint32) >= 0 : low && compareStored(low, key, uint32) > 0
    ) {
      return false;
    }
    before = key;
  }
  return !before || !high || compareStored(before, high, uint32) < 0;
}

function hasUint32Keys({ layout, owner }: Subject): boolean {
  return layout.uint32 && !owner;
}

function aboveTree(key: Slice, { uint32 }: Layout): Slice {
  return uint32 ? sliceOf(Buffer.from(key.bytes.subarray(key.start, key.end)).reverse()) : key;
}
