import { SluiceError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import type { Head } from './head.js';
import type { Page } from './page.js';
import type { PageFile } from './page-file.js';

/** Each of the two generations holds this much. */
const GENERATION_SIZE = 16 * MiB;

/** Decrypted pages. A number means another page in another commit, so each is kept for one. */
export class PageCache {
  private young = new Map<number, { txnId: number; page: Page }>();
  private old = new Map<number, { txnId: number; page: Page }>();

  constructor(readonly file: PageFile) {}

  /** The last commit. A read transaction that has already begun keeps its pages from reuse. */
  latest(): Head {
    const [head] = this.file.heads();
    if (head) return head;
    throw new SluiceError('SLUICE_DAMAGED', `${this.file.path} is not an LMDB data file`);
  }

  page(number: number, { txnId }: Head): Page {
    let entry = this.young.get(number);
    if (entry?.txnId === txnId) return entry.page;
    entry = this.old.get(number);
    if (entry?.txnId !== txnId) entry = { txnId, page: this.file.page(number) };
    if (this.young.size * this.file.pageSize >= GENERATION_SIZE) {
      this.old = this.young;
      this.young = new Map();
    }
    this.young.set(number, entry);
    return entry.page;
  }
}
