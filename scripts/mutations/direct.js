const BEHAVIOUR = ['test/write-queue/direct-commit.test.js'];
const RACES = ['test/write-queue/direct-races.test.js'];
const DRAFTS = ['test/write-queue/drafts.test.js'];
const KEY_REMOVALS = ['test/write-queue/key-removals.test.js'];
const TRACED = ['test/crash/disk/traced-power-loss.test.js'];
const POWER_LOSS = ['test/crash/disk/direct-power-loss.test.js'];

/** Each takes a safeguard from the commits that go straight to the tree. */
export const DIRECT = [
  {
    name: 'the tree is committed before the announcement is flushed',
    module: 'checkpoint/direct-commit',
    from: 'segment.file.flushSync();',
    to: '',
    tests: POWER_LOSS,
  },
  {
    name: 'the state has no lease',
    module: 'checkpoint/direct-commit',
    from: ', leasedUntil: meta.txnId + LEASE',
    to: '',
    tests: BEHAVIOUR,
  },
  {
    name: 'the state keeps format version 1',
    module: 'journal/state',
    from: 'state.announcedIn ||',
    to: '',
    tests: BEHAVIOUR,
  },
  {
    name: 'earlier records of its keys stay in the journal',
    module: 'write-queue/direct-path',
    from: ' || view.overlaps(records)',
    to: '',
    tests: BEHAVIOUR,
  },
  {
    name: 'an earlier clear stays in the journal',
    module: 'view/layer',
    from: 'this.clears.size > 0;',
    to: 'false;',
    tests: BEHAVIOUR,
  },
  {
    name: 'values of a dupSort key that it removes stay in the journal',
    module: 'view/view',
    from: 'table ? layer.mayHaveKey(hash) :',
    to: 'table ? false :',
    tests: KEY_REMOVALS,
  },
  {
    name: 'the removal of a dupSort key spares the values that were queued before it',
    module: 'checkpoint/apply',
    from: 'at >= removal ||',
    to: 'true ||',
    tests: KEY_REMOVALS,
  },
  {
    name: 'the removal of a dupSort key is journalled as it was queued',
    module: 'write-queue/commit',
    from: 'this.keyRemovals.length > 0 && !this.directJob',
    to: 'false',
    tests: KEY_REMOVALS,
  },
  {
    name: 'a synchronous write overtakes it',
    module: 'write-queue/committer',
    from: 'this.handOver.finishSync();\n    try {',
    to: 'try {',
    tests: BEHAVIOUR,
  },
  {
    name: 'caches keep its keys',
    module: 'view/view',
    from: 'announcements.invalidate();',
    to: 'announcements.epoch++;',
    tests: BEHAVIOUR,
  },
  {
    name: 'a pinned reader is not renewed after it',
    module: 'view/view',
    from: '(this.treeMoved = announcements.takeNews())',
    to: 'announcements.takeNews()',
    tests: BEHAVIOUR,
  },
  {
    name: 'a known stretch of removals outlasts it',
    module: 'view/gap',
    from: 'epoch === this.epoch &&',
    to: '',
    tests: BEHAVIOUR,
  },
  {
    name: 'a commit that came in between is written over',
    module: 'checkpoint/direct-commit',
    from: '!segment?.isUnchanged',
    to: '!segment',
    tests: RACES,
  },
  {
    name: 'a watcher that came in between is passed by',
    module: 'checkpoint/direct-commit',
    from: '!watchLock.tryAcquire() || ',
    to: '',
    tests: RACES,
  },
  {
    name: 'a checkpointed layer hides it',
    module: 'view/view',
    from: 'dropCheckpointed(!this.announcements.isEmpty)',
    to: 'dropCheckpointed(false)',
    tests: RACES,
  },
  {
    name: 'a draft keeps what was rolled back',
    module: 'write-queue/run-client',
    from: ' || records.lowestCut < draft.end',
    to: '',
    tests: DRAFTS,
  },
  {
    name: 'a draft appends before keys that it has put',
    module: 'checkpoint/apply',
    from: 'target.lastKey = key;',
    to: ';',
    tests: DRAFTS,
  },
  {
    name: 'a draft is committed under earlier records of its keys',
    module: 'write-queue/run-keeper',
    from: 'foldFirst || !this.isReadyFor(target)',
    to: '!this.isReadyFor(target)',
    tests: DRAFTS,
  },
  {
    name: "the start of a draft shows another opener's commit in the middle of a turn",
    module: 'write-queue/appender',
    from: 'wasFresh && !this.journal.tail?.isUnchanged',
    to: 'false',
    tests: DRAFTS,
  },
  {
    name: 'a run keeps its locks from others',
    module: 'checkpoint/direct-run',
    from: ' || writer.isInTheWay',
    to: '',
    tests: DRAFTS,
  },
  {
    name: 'a draft or a commit of a run is made before its announcement is flushed',
    module: 'checkpoint/direct-commit',
    from: 'segment.file.flushSync();',
    to: '',
    tests: TRACED,
  },
  {
    name: 'the head points to a rewritten free list that is not flushed',
    module: 'tree/classic-free-list',
    from: 'if (flush) fdatasyncSync(fd);',
    to: '',
    tests: TRACED,
  },
];
