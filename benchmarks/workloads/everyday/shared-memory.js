// What the threads of a process share through a store, without writing to it.
import { randomKey } from '../../data/records.js';
import { repeated } from './reads.js';

const NAMES = 100;
const initial = new ArrayBuffer(8);

export const SHARED_MEMORY = [
  {
    name: 'locks',
    title: 'attemptLock and unlock',
    run: repeated(1, (db, id) => {
      const key = randomKey(id);
      return db.attemptLock(key, 1) && db.unlock(key, 1);
    }),
  },
  {
    name: 'shared-buffers',
    title: 'getUserSharedBuffer',
    run: repeated(
      0.2,
      (db, id) => db.getUserSharedBuffer(randomKey(id % NAMES), initial).byteLength === 8,
    ),
  },
];
