/*
 * The engine lists free pages unsorted, with gaps and runs. lmdb-js 2 takes each list for sorted page
 * numbers, so when it writes to such a file it aborts, or overwrites pages that are in use.
 *
 * Here the last commit is given an equivalent list that both versions read. As in a commit, new pages
 * are flushed first, and then one write within a sector of the head switches to them. The commit
 * keeps its number and its entries, so readers notice nothing.
 */
import { constants, fdatasyncSync, writeSync } from 'node:fs';
import { wrapError } from '../base/errors.js';
import { engine } from './engine.js';
import { type FreeTree, planClassicFreeTree } from './pages/classic-free-tree.js';
import { withFile } from './pages/data-file.js';
import { freeRecords } from './pages/free-list.js';
import { type Head, writeFreeTree } from './pages/head.js';
import { PageFile } from './pages/page-file.js';
import type { Tree } from './tree.js';

/**
 * Returns whether the list is now classic. The caller holds the tree lock, and has no snapshot.
 *
 * @param ownTxnId A commit that this process made. The engine keeps a copy of the list in the
 *   process that made the last commit, so nothing is changed unless that is this one.
 */
export function makeFreeListClassic(tree: Tree, ownTxnId: number | undefined): boolean {
  const { env, pageSize, options } = tree.environment;
  tree.idle();
  const file = new PageFile(tree.dataFile, pageSize, options.encryptionKey);
  try {
    return withoutWriters(tree, () => {
      const [head] = file.heads();
      if (isClassic(file, head)) return true;
      if (head.txnId !== ownTxnId) return false;
      // Each line is a process, a thread, and a commit or a dash.
      const read = env.readerList().map((line) => Number(/ (\d+)\n/.exec(line)?.[1] ?? Infinity));
      const oldest = read.reduce((a, b) => Math.min(a, b), head.txnId);
      replaceFreeTree(file, head, planClassicFreeTree(file, head, oldest), !options.temporary);
      return true;
    });
  } finally {
    file.close();
  }
}

function isClassic(file: PageFile, head: Head): boolean {
  for (const record of freeRecords(file, head)) if (!record.isClassic) return false;
  return true;
}

/**
 * A write transaction keeps out the writers of lmdb-js too, and aborting it makes the engine drop
 * its copy of the list. Unlike `beginTxn`, a `Txn` is also aborted if its thread is terminated.
 */
function withoutWriters<T>(tree: Tree, work: () => T): T {
  let txn;
  try {
    txn = new engine.Txn(tree.environment.env, 0);
  } catch (cause) {
    throw wrapError('SLUICE_IO', 'Cannot write the data file', cause);
  }
  try {
    return work();
  } finally {
    txn.abort();
    // An abort leaves the engine believing that it made the next commit, until it begins anew.
    tree.handles.commitNothing();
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
