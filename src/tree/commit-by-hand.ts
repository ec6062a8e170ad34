/*
 * The process that made the last commit keeps a copy of the free list, and trusts it for as long as
 * that commit is the last. So another commit has to come before the list is rewritten. The engine
 * cannot make one without changing the free tree, which is what may crash it.
 *
 * This makes an empty commit as the engine would: it writes the other head, and then the number of
 * the commit into the file of readers, where transactions look for it. Both heads then describe the
 * same pages, so a crash or a terminated thread may leave any part of this undone.
 */
import { fdatasyncSync, readSync, writeSync } from 'node:fs';
import { SluiceError } from '../base/errors.js';
import { readerFileOf } from '../base/location.js';
import { withFile } from './pages/data-file.js';
import { type Head, repeatHead } from './pages/head.js';
import { withReaderFile } from './reader-locks.js';
import type { Tree } from './tree.js';

/** The file of readers starts with `magic:u32 format:u32 txnId:u64`. */
const LAST_COMMIT_AT = 8;

/** The caller is inside a write transaction of the engine, and `head` is the file's last. */
export function commitByHand({ environment, location, dataFile }: Tree, head: Head): void {
  const isDurable = !environment.options.temporary;
  withReaderFile(environment, location, (readers) => {
    const number = Buffer.alloc(8);
    readSync(readers, number, 0, number.length, LAST_COMMIT_AT);
    // It is behind if a thread was terminated here, between the two writes.
    const published = Number(number.readBigUInt64LE());
    if (published === 0 || published > head.txnId) {
      const message = `${readerFileOf(location)} is at commit ${published}, and ${dataFile} at ${head.txnId}`;
      throw new SluiceError('SLUICE_IO', `${message}: one was replaced while the store was open`);
    }
    number.writeBigUInt64LE(BigInt(head.txnId + 1));
    withFile(dataFile, 'r+', (fd) => {
      // lmdb-js may not have flushed the last commit, and the head before it is about to be lost.
      if (isDurable) fdatasyncSync(fd);
      repeatHead(fd, head);
      writeSync(readers, number, 0, number.length, LAST_COMMIT_AT);
      // The rewrite that follows may reuse pages of the commit whose head this has replaced.
      if (isDurable) fdatasyncSync(fd);
    });
  });
}
