const BEHAVIOUR = ['test/journal/spares.test.js'];
const POWER_LOSS = ['test/crash/disk/spare-power-loss.test.js'];

/** Each takes a safeguard from the segments that are overwritten. Only Linux has them. */
export const RECYCLING = [
  {
    name: 'a segment that is open is recycled',
    module: 'journal/spares',
    from: "!file.tryLock?.('exclusive') || ",
    to: '',
    tests: BEHAVIOUR,
  },
  {
    name: 'a segment is recycled beside an opener that locks none',
    module: 'journal/spares',
    from: ' || FileLock.hasOlderOpeners(folder)',
    to: '',
    tests: BEHAVIOUR,
  },
  {
    name: 'a file that was recycled before it was locked is read',
    module: 'journal/segment',
    from: ' && disk.exists(path)',
    to: '',
    tests: BEHAVIOUR,
  },
  {
    name: 'a spare from before a power cut is used',
    module: 'journal/spares',
    from: 'found >= oldest',
    to: 'found > 0',
    tests: BEHAVIOUR,
  },
  {
    name: 'no mark follows a frame',
    module: 'journal/segment',
    from: 'payload, STALE_MARK]',
    to: 'payload]',
    tests: BEHAVIOUR,
  },
  {
    name: "a spare's blank header is not flushed",
    module: 'journal/spares',
    from: 'file.flushSync();',
    to: '',
    tests: POWER_LOSS,
  },
];
