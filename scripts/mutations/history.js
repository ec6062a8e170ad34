const WATCH = ['test/history/watch.test.js'];
const RETENTION = ['test/history/retention.test.js'];
const SHIPPING = ['test/shipping/shipping.test.js'];
const POWER_LOSS = ['test/crash/disk/history-power-loss.test.js'];

/** Each lets history or a replica give a wrong answer. */
export const HISTORY = [
  {
    name: 'a commit is given before it is flushed',
    module: 'history/history-cursor',
    from: 'await flusher.flush();',
    to: ';',
    tests: POWER_LOSS,
  },
  {
    name: 'the commit at the position is given again',
    module: 'history/history-cursor',
    from: 'txnId <= this.after',
    to: 'txnId < this.after',
    tests: WATCH,
  },
  {
    name: 'a position inside a leap is accepted',
    module: 'history/history-cursor',
    from: 'previous < this.after',
    to: 'false',
    tests: SHIPPING,
  },
  {
    name: 'a segment does not start with the time',
    module: 'write-queue/appender',
    from: 'this.tellTime(time);',
    to: ';',
    tests: RETENTION,
  },
  {
    name: "another library's writes leave no gap",
    module: 'store/recovery',
    from: 'next.txnId += foreignCommits(state, meta);',
    to: '',
    tests: RETENTION,
  },
  {
    name: 'joined files replace their parts before they are flushed',
    module: 'history/keep-history',
    from: 'draft.flushSync();',
    to: '',
    tests: POWER_LOSS,
  },
  {
    name: 'a replica takes a commit that does not follow its last',
    module: 'shipping/port',
    from: 'commit.previous !== txnId',
    to: 'false',
    tests: SHIPPING,
  },
  {
    name: 'a superseded store commits what was queued',
    module: 'write-queue/appender',
    from: '!tables.takesWrites',
    to: 'false',
    tests: SHIPPING,
  },
];
