import { expect } from 'vitest';
import { freeRecords } from '../../build/tree/pages/free-list.js';
import { PageFile } from '../../build/tree/pages/page-file.js';
import { Survey } from '../../build/tree/pages/survey.js';
import { dataFile, metaOf } from './data-files.js';

/** Checks that every page is either in use or free, and returns whether the free list is classic. */
export function auditPages(path, encryptionKey) {
  const head = metaOf(path);
  const key = encryptionKey && Buffer.from(encryptionKey);
  const file = new PageFile(dataFile(path), head.pageSize, key);
  try {
    const problems = [];
    const visitor = { table() {}, entry() {}, problem: ({ message }) => problems.push(message) };
    const survey = new Survey(file, head, visitor);
    survey.run();
    expect(problems).toEqual([]);
    expect([...survey.unclaimed()]).toEqual([]);
    const treePages = [];
    const records = [...freeRecords(file, head, (number) => treePages.push(number))];
    expect(head.free.branchPages + head.free.leafPages).toBe(treePages.length);
    const overflowPages = records.reduce((sum, { overflow }) => sum + (overflow?.count ?? 0), 0);
    expect(head.free.overflowPages).toBe(overflowPages);
    return records.every((record) => record.isClassic);
  } finally {
    file.close();
  }
}
