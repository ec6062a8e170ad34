import { expect, test } from 'vitest';
import { verify } from '../../../dist/index.js';
import { DRAFT_SETTINGS, FILLERS, putUntilDrafted } from '../../support/drafts.js';
import { startProcess } from '../../support/processes.js';
import { openAt, storePath } from '../../support/stores.js';

const LOCKS = new URL('../../../build/base/kernel-locks.js', import.meta.url).href;

async function endInDraft({ open }, { path, settings, locks, fill, ending, inTransaction }) {
  const { kernelLocks } = await globalThis.importModule(locks);
  const db = open(path, { [Symbol.for('sluicedb.tuning')]: settings });
  await db.put('before', 1);
  const work = () => {
    const count = new Function(`return ${fill}`)()(db, kernelLocks);
    require('node:fs').writeSync(1, String(count));
    new Function(ending)();
  };
  await (inTransaction ? db.transaction(work) : work());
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
    const plan = { path, settings: DRAFT_SETTINGS, locks: LOCKS, fill: String(putUntilDrafted) };
    const { stdout } = await startProcess(endInDraft, { ...plan, ending, inTransaction }).finished;
    expect(Number(stdout)).toBeGreaterThan(0);
    expect((await verify(path)).problems).toEqual([]);
    const db = openAt(path);
    expect([db.get('before'), db.getCount(FILLERS)]).toEqual([1, isStored ? Number(stdout) : 0]);
  },
);
