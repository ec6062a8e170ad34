/**
 * Puts 'filler' entries, within the running turn, until the worker holds the tree lock for a draft of
 * the commit, and then some more. It is also sent to other processes as text, so it uses nothing from around it.
 */
export function putUntilDrafted(db, kernelLocks, value = 'drafted') {
  const { closeSync, openSync } = process.getBuiltinModule('node:fs');
  const pause = new Int32Array(new SharedArrayBuffer(4));
  const fd = openSync(`${db.path}/data.mdb-sluice/tree.lock`, 'r');
  let count = 0;
  try {
    // Opening the engine takes the lock too, but only for a moment.
    for (let held = 0; held < 12; Atomics.wait(pause, 0, 0, 2)) {
      if (count > 100_000) throw new Error('no draft has begun');
      for (let i = 0; i < 10; i++) db.put(['filler', count++], value.padEnd(500));
      const isFree = kernelLocks.tryLock(fd, 'shared');
      if (isFree) kernelLocks.unlock(fd);
      held = isFree ? 0 : held + 1;
    }
    return count;
  } finally {
    closeSync(fd);
  }
}

export const FILLERS = { start: ['filler'], end: ['filler', Infinity] };
export const DRAFT_SETTINGS = { directSize: 4000, idleDelay: 1e9 };
