import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { SCALE, SEED, seeded } from '../crash/disk/random.js';
import { txnIdOf } from '../support/history.js';
import { nextMessage, startProcess } from '../support/processes.js';
import { openAt, storePath } from '../support/stores.js';
import { contents } from '../support/writes.js';

/** Each commit counts itself, and changes a few other keys. */
async function writer({ open }, path) {
  const db = open(path, { [Symbol.for('sluicedb.tuning')]: { segmentSize: 8000 } });
  for (let isFirst = true; ; isFirst = false) {
    await db.transaction(() => {
      const count = (db.get('count') ?? 0) + 1;
      db.put(count % 50, 'x'.repeat(count % 900));
      db.remove((count * 7) % 50);
      db.put('count', count);
    });
    if (isFirst) process.send('running');
  }
}

/** Copies each commit into another store, together with its position. */
async function consumer({ open }, { path, copyPath }) {
  const [db, copy] = [open(path, { readOnly: true }), open(copyPath, { noSync: true })];
  const position = copy.openDB('position');
  process.send('running');
  let changes = [];
  for await (const change of db.watch({}, { after: position.get('after') ?? 0 })) {
    if (changes.push(change) && !change.last) continue;
    copy.transactionSync(() => {
      if (change.value !== (copy.get('count') ?? 0) + 1)
        throw new Error(`a gap or repeat at ${change.value}`);
      for (const { key, value } of changes) {
        if (value === undefined) copy.remove(key);
        else copy.put(key, value);
      }
      position.put('after', change.txnId);
    });
    changes = [];
  }
}

test(
  'a consumer gets each commit once, whichever of it and two writers is killed',
  { timeout: 60_000 * Math.ceil(SCALE) },
  async () => {
    const random = seeded(SEED);
    const [path, copyPath] = [storePath(), storePath()];
    await openAt(path, { history: true }).close();
    const roles = [
      [writer, path],
      [writer, path],
      [consumer, { path, copyPath }],
    ];
    const start = async (role) => {
      const child = startProcess(...roles[role]);
      await nextMessage(child);
      return child;
    };
    const kill = async (child) => {
      child.kill('SIGKILL');
      expect(await child.finished).toMatchObject({ signal: 'SIGKILL', stderr: '' });
    };
    const running = await Promise.all([0, 1, 2].map(start));
    for (let kills = 0; kills < 12 * SCALE; kills++) {
      await sleep(random.below(100));
      const role = random.below(3);
      await kill(running[role]);
      running[role] = await start(role);
    }
    await Promise.all(running.slice(0, 2).map(kill));
    const [db, copy] = [openAt(path), openAt(copyPath)];
    await vi.waitFor(() => expect(copy.openDB('position').get('after')).toBe(txnIdOf(db)), 40_000);
    expect(contents(copy)).toEqual(contents(db));
    await kill(running[2]);
  },
);
