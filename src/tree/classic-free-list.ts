/*
 * The engine lists free pages unsorted, with gaps and runs. lmdb-js 2 takes each list for sorted page
 * numbers, so when it writes to such a file it aborts, or overwrites pages that are in use.
 *
 * Here the last commit is given an equivalent list that both versions read. As in a commit, new pages
 * are flushed first, and then one write within a sector of the head switches to them. The commit
 * keeps its number and its entries, so readers notice nothing. The new list also has few records,
 * which is what the gate to the engine's commits uses it for.
 */
import { constants, fdatasyncSync, writeSync } from 'node:fs';
import { wrapError } from '../base/errors.js';
import { commitByHand } from './commit-by-hand.js';
import { engine, type Txn } from './engine.js';
import { type FreeTree, planClassicFreeTree } from './pages/classic-free-tree.js';
import { withFile } from './pages/data-file.js';
import { freeRecords } from './pages/free-list.js';
import { type Head, writeFreeTree } from './pages/head.js';
import { PageFile } from './pages/page-file.js';
import { commitsBeingRead } from './reader-list.js';
import type { Tree } from './tree.js';

/**
 * Returns whether the list is now classic. The caller holds the tree lock.
 *
 * @param ownTxnId A commit that this process made. The engine keeps a copy of the list in the
 *   process that made the last commit, so nothing is changed unless that is this one.
 */
export function makeFreeListClassic(tree: Tree, ownTxnId: number | undefined): boolean {
  return withoutWriters(tree, (file) => {
    const [head] = file.heads();
    if (isClassic(file, head)) return true;
    if (head.txnId !== ownTxnId) return false;
    rewrite(tree, file, head);
    return true;
  });
}

/**
 * Gives the list few records, whoever made the last commit and however deep its tree is. That takes
 * one commit, which the engine has no part in. The caller holds the tree lock.
 */
export function mergeFreeList(tree: Tree): void {
  withoutWriters(tree, (file) => {
    commitByHand(tree, file.heads()[0]);
    rewrite(tree, file, file.heads()[0]);
  });
}

/** Makes the engine of this process drop its copy of the list, and the range of keys that it read. */
export function forgetFreeList(tree: Tree): void {
  // An abort leaves the engine believing that it made the next commit. The transaction after it
  // finds that this is not so, and starts afresh.
  beginWriting(tree).abort();
  tree.handles.commitNothing();
}

function isClassic(file: PageFile, head: Head): boolean {
  for (const record of freeRecords(file, head)) if (!record.isClassic) return false;
  return true;
}

function rewrite({ environment }: Tree, file: PageFile, head: Head): void {
  const planned = planClassicFreeTree(file, head, commitsBeingRead(environment.env));
  replaceFreeTree(file, head, planned, !environment.options.temporary);
}

/** Unlike `beginTxn`, a `Txn` is also aborted if its thread is terminated. */
function beginWriting({ environment }: Tree): Txn {
  try {
    return new engine.Txn(environment.env, 0);
  } catch (cause) {
    throw wrapError('SLUICE_IO', 'Cannot write the data file', cause);
  }
}

/** A write transaction keeps out the writers of lmdb-js too. */
function withoutWriters<T>(tree: Tree, work: (file: PageFile) => T): T {
  const { pageSize, options } = tree.environment;
  tree.idle();
  // This comes first, since after a commit by hand the engine would be right about the next number.
  forgetFreeList(tree);
  const file = new PageFile(tree.dataFile, pageSize, options.encryptionKey);
  try {
    const txn = beginWriting(tree);
    try {
      return work(file);
    } finally {
      txn.abort();
    }
  } finally {
    file.close();
  }
}

function replaceFreeTree(file: PageFile, head: Head, tree: FreeTree, flush: boolean): void {
  withFile(file.path, 'r+', (fd) => {
    for (const [number, bytes] of tree.pages) {
      file.crypt(bytes);
      for (let done = 0; done < bytes.length;) {
        done += writeSync(fd, bytes, done, bytes.length - done, number * head.pageSize + done);
      }
    }
    if (flush) fdatasyncSync(fd);
  });
  // Only on Linux is a write-through as good as a flush.
  const writesThrough = flush && process.platform === 'linux';
  withFile(file.path, constants.O_RDWR | (writesThrough ? constants.O_DSYNC : 0), (fd) => {
    writeFreeTree(fd, head, tree, tree.lastPage);
    if (flush && !writesThrough) fdatasyncSync(fd);
  });
}
