/** Each makes the store draw a wrong conclusion from what a crash has left. */
export const RECOVERY = [
  {
    name: 'damage to the last flushed commit passes for a torn tail',
    module: 'journal/tail-scan',
    from: 'header.durable >= sequence',
    to: 'header.durable > sequence',
    tests: ['test/checkpoint/recovery.test.js'],
  },
  {
    name: 'a torn tail is written over without being cut',
    module: 'journal/journal',
    from: 'tail.cutTail();',
    to: '',
    tests: ['test/journal/damage.test.js'],
  },
  {
    name: 'a checkpoint stops short of an interrupted one',
    module: 'checkpoint/changes',
    from: 'number < (state.committing ?? 0)',
    to: 'false',
    tests: ['test/checkpoint/recovery.test.js'],
  },
  {
    name: "a commit by lmdb-js passes for an interrupted checkpoint's",
    module: 'checkpoint/ownership',
    from: ' && !meta.overlapping',
    to: '',
    tests: ['test/checkpoint/recovery.test.js'],
  },
  {
    name: 'a single commit is replayed over a changed data file',
    module: 'store/recovery',
    from: 'reader.sequence > state.next.sequence',
    to: '$& + 1',
    tests: ['test/checkpoint/ownership.test.js'],
  },
];
