import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { verify } from '../../../dist/index.js';
import { DRAFT_SETTINGS, FILLERS, putUntilDrafted } from '../../support/drafts.js';
import { startProcess } from '../../support/processes.js';
import { openAt, storePath } from '../../support/stores.js';

const LOCKS = new URL('../../../build/locks/kernel-locks.js', import.meta.url).href;

const PLAN = { settings: DRAFT_SETTINGS, locks: LOCKS, fill: String(putUntilDrafted) };

async function endInDraft({ open }, plan) {
  const { path, settings, locks, fill, ending, inTransaction, isFull } = plan;
  const { kernelLocks } = await globalThis.importModule(locks);
  const db = open(path, { [Symbol.for('sluicedb.tuning')]: settings });
  await db.put('before', 1);
  if (isFull) {
    // The data file can no longer grow, and the journal is far from its size.
    await db.put('ballast', Buffer.alloc(30_000_000));
    const { size } = require('node:fs').statSync(`${path}/data.mdb`);
    const limit = ['--pid', String(process.pid), `--fsize=${size}`];
    require('node:child_process').execFileSync('prlimit', limit);
  }
  const work = () => {
    const count = new Function(`return ${fill}`)()(db, kernelLocks, 'x'.repeat(2100));
    require('node:fs').writeSync(1, String(count));
    new Function(ending)();
  };
  await (inTransaction ? db.transaction(work) : (work(), db.committed));
  process.kill(process.pid, 'SIGKILL');
}

test.for([
  ['is killed', "process.kill(process.pid, 'SIGKILL')", false, false],
  ['exits', 'process.exit()', false, true],
  ['throws', "throw new Error('uncaught')", false, true],
  ['exits inside a transaction', 'process.exit()', true, false],
])(
  'a process that %s in the middle of a draft ends, and leaves all of the commit or none',
  { tags: 'slow' },
  async ([, ending, inTransaction, isStored]) => {
    const path = storePath();
    const { stdout } = await startProcess(endInDraft, { ...PLAN, path, ending, inTransaction })
      .finished;
    expect(Number(stdout)).toBeGreaterThan(0);
    expect((await verify(path)).problems).toEqual([]);
    const db = openAt(path);
    expect([db.get('before'), db.getCount(FILLERS)]).toEqual([1, isStored ? Number(stdout) : 0]);
  },
);

test.runIf(spawnSync('prlimit', ['--version']).status === 0).for([false, true])(
  'the journal takes a draft for which the data file has no room (in a transaction: %s)',
  { tags: 'slow' },
  async (inTransaction) => {
    const path = storePath();
    const plan = { ...PLAN, path, ending: '', inTransaction, isFull: true };
    const { stdout, stderr, signal } = await startProcess(endInDraft, plan).finished;
    expect([signal, stderr]).toEqual(['SIGKILL', expect.stringMatching(/could not go straight/)]);
    expect(openAt(path).getCount(FILLERS)).toBe(Number(stdout));
  },
);
