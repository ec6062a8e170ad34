/** Each makes a cached database answer differently from one without a cache. */
export const CACHE = [
  {
    name: 'a hot entry is served without a refresh',
    module: 'operations/reads',
    from: ' && handle.view.fresh',
    to: '',
    tests: ['test/cache/hot-entries.test.js'],
  },
  {
    name: 'a hot entry is served inside a transaction',
    module: 'operations/reads',
    from: /(?<=view\.fresh) && !handle\.stage/,
    to: '',
    tests: ['test/cache/hot-entries.test.js'],
  },
  {
    name: 'an entry that expires becomes hot',
    module: 'cache/hot-entries',
    from: ' || expires !== 0',
    to: '',
    tests: ['test/cache/hot-entries.test.js'],
  },
  {
    name: 'the cache outlives segments that were never read',
    module: 'view/view',
    from: 'this.tables.missedChanges();',
    to: ';',
    tests: ['test/cache/other-writers.test.js'],
  },
  {
    name: 'a conditional write is read before its condition is settled',
    module: 'operations/cached-writes',
    from: ' && !queue.inCondition',
    to: '',
    tests: ['test/cache/cache.test.js'],
  },
  {
    name: "a cache takes the object of another handle's write",
    module: 'cache/object-cache',
    from: ' && tag.owner === this.pending',
    to: '',
    tests: ['test/cache/other-writers.test.js'],
  },
  {
    name: 'a write leaves the committed entry in the cache',
    module: 'cache/object-cache',
    from: /this\.committed\.delete\(id\);(?=\s+const write)/,
    to: '',
    tests: ['test/cache/hot-entries.test.js'],
  },
];
