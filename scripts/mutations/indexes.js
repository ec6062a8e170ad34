const READS = ['test/indexes/reads.test.js'];
const REFUSALS = ['test/indexes/refusals.test.js'];
const BUILDING = ['test/indexes/building.test.js'];
const OPENERS = ['test/indexes/openers.test.js'];

/** Each lets an index differ from its entries, or be read when it does. */
export const INDEXES = [
  {
    name: 'a write that was queued before the declaration is not indexed',
    module: 'write-queue/commit',
    from: 'intent.table.indexes.length > 0',
    to: 'false',
    tests: OPENERS,
  },
  {
    name: 'a refused put leaves the earlier writes of its block',
    module: 'write-queue/commit',
    from: 'stage.rollback(stagedAt);',
    to: '',
    tests: REFUSALS,
  },
  {
    name: 'a clear leaves the indexes',
    module: 'operations/table-writes',
    from: ', ...table.indexes]',
    to: ']',
    tests: READS,
  },
  {
    name: 'a sweep leaves the indexes',
    module: 'operations/expiry/sweeper',
    from: 'table.indexes.length > 0',
    to: 'false',
    tests: REFUSALS,
  },
  {
    name: 'an expired entry stays when its unique key is taken',
    module: 'operations/indexes/index-writer',
    from: 'this.removeExpired(holder)',
    to: '',
    tests: REFUSALS,
  },
  {
    name: "an index outlasts another library's writes",
    module: 'journal/catalog',
    from: "state: 'outdated', reached",
    to: 'reached',
    tests: BUILDING,
  },
  {
    name: 'a build ends after its first commit',
    module: 'operations/indexes/build',
    from: 'isLast: false',
    to: 'isLast: true',
    tests: BUILDING,
  },
  {
    name: 'a snapshot reads an index that was built after it',
    module: 'operations/indexes/index-handle',
    from: '!knowsTable(options.transaction, codec.table)',
    to: 'false',
    tests: READS,
  },
];
