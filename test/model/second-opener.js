import assert from 'node:assert/strict';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { startNode } from '../support/processes.js';
import { CHANGEABLE } from './configurations.js';
import { fitted } from './programs.js';

const SCRIPT = fileURLToPath(new URL('./second-process.js', import.meta.url));
const SHAPED = { n: 1, text: 'a value whose structure may be shared' };

function sendable({ sharedStructuresKey: key, ...options }) {
  const sharedStructuresKey = typeof key === 'symbol' ? { symbol: key.description } : key;
  return { ...options, sharedStructuresKey, cache: false };
}

/** Starts the process that serves all runs of a test. Returns the function that asks it. */
export function startSecondProcess() {
  const child = startNode([SCRIPT], { serialization: 'advanced' });
  const ended = child.finished.then(({ stderr }) => [{ error: `It has ended: ${stderr}` }]);
  return async (request, argument) => {
    if (child.connected) child.send({ request, argument, now: Date.now() });
    const [{ result, error }] = await Promise.race([once(child, 'message'), ended]);
    if (error) throw new Error(`The second opener failed to ${request}: ${error}`);
    return result;
  };
}

/** What another process does to the store of a trial, and what the first opener must then see. */
export class SecondOpener {
  constructor(trial, ask) {
    Object.assign(this, { trial, ask });
  }

  /** Creates the store, so that the first opener can leave the settings to what is recorded. */
  async create() {
    await this.open();
    for (const options of this.trial.options) await this.ask('clearWith', sendable(options));
    await this.close();
  }

  open() {
    const { path, configuration } = this.trial;
    return this.ask('open', { ...configuration, databases: undefined, path });
  }

  close() {
    return this.ask('close');
  }

  /** With `closes`, the visit ends in a checkpoint that the first opener has no part in. */
  async visit(visit) {
    await this.open();
    await this.checkReads();
    await this[visit.type](visit);
    if (visit.closes) await this.close();
  }

  async checkReads() {
    const { options, references } = this.trial;
    const names = options.map(({ name }) => name);
    const entries = references.map(({ live }) => live.map(({ key, value }) => ({ key, value })));
    assert.deepEqual(await this.ask('read', names), entries);
  }

  async write({ writes }) {
    const { options, runner } = this.trial;
    const queued = writes.map((write) => ({
      ...fitted(write, options),
      name: options[write.db].name,
      sync: false,
    }));
    const expected = queued.map((write) => runner.expect(write, false));
    for (const { db, key } of queued) runner.noteKey(db, key);
    assert.deepEqual(await this.ask('write', queued), expected);
  }

  /** Replaces every entry, so that a cache loses the latest that it read first, or last. */
  rewrite({ reverse, value }) {
    const { keysUsed } = this.trial.runner;
    const writes = CHANGEABLE.flatMap((db) =>
      [...keysUsed[db].values()].map((key) => ({ type: 'put', db, key, value, version: 1 })),
    );
    return this.write({ writes: reverse ? writes.reverse() : writes });
  }

  flood() {
    return this.ask('flood');
  }

  /** With `recreates` the second opener makes the new database, and otherwise the first does. */
  async drop({ db, settings, recreates, closes }) {
    const { trial } = this;
    const { name } = trial.options[db];
    await this.ask('drop', name);
    await this.ask('forget', name);
    trial.startNewLife(db, CHANGEABLE.includes(db) ? settings : {});
    if (recreates) await this.ask('clearWith', sendable(trial.options[db]));
    if (closes) await this.close();
    const late = async () => trial.runner.databases[db].put('a', 'b');
    await assert.rejects(late, { code: 'SLUICE_DROPPED' });
    await trial.recreate(db, recreates);
  }

  /**
   * A witness is a handle that knows the old settings: the one 'in use', or a 'new' one that has
   * only read. Its next put is either refused or readable by everyone.
   */
  async changeSettings({ db, settings, witness, closes }) {
    const { trial } = this;
    const { name } = trial.options[db];
    await this.write({ writes: [{ type: 'put', db, key: 'a', value: SHAPED, version: 1 }] });
    const handle = witness === 'new' ? trial.openAnother(db) : trial.runner.databases[db];
    try {
      assert.deepEqual(handle.get('a'), SHAPED);
      await this.ask('clear', name);
      trial.startNewLife(db, settings);
      await this.ask('clearWith', sendable(trial.options[db]));
      if (closes) await this.close();
      if (witness !== 'none') await this.putUnawares(db, handle);
    } finally {
      if (witness === 'new') await handle.close();
    }
    trial.followSettings(db);
  }

  async putUnawares(db, handle) {
    const { options, references } = this.trial;
    try {
      await handle.put('b', { ...SHAPED });
    } catch (error) {
      if (error.code === 'SLUICE_SETTINGS_MISMATCH') return;
      throw error;
    }
    references[db].put({ key: 'b', value: SHAPED });
    await this.open();
    await this.checkReads();
    assert.deepEqual(handle.get('b'), SHAPED);
    // The put may have brought the old settings back, as any write to an empty database may.
    await this.ask('clear', options[db].name);
    await this.ask('clearWith', sendable(options[db]));
    references[db].entries = [];
  }
}
