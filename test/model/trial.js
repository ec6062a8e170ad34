import assert from 'node:assert/strict';
import { cpSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { vi } from 'vitest';
import { open } from '../../dist/index.js';
import { mirror } from './mirror.js';
import { fitted } from './programs.js';
import { Reference } from './reference.js';
import { checkRange, Runner } from './runner.js';
import { SecondOpener } from './second-opener.js';
import { storeOptions } from './store-options.js';
import { flood } from './writes.js';

/** What a snapshot may answer, instead of its entries, for a database that has a new life. */
const OUTLIVED = ['SLUICE_DROPPED', 'SLUICE_SETTINGS_MISMATCH', 'SLUICE_SNAPSHOT_ENDED'];

function checkAll(databases, references) {
  databases.forEach((db, i) => checkRange(db, references[i], {}));
}

/** One run of one program, on a new store. The methods from `nothing` on are its pauses. */
export class Trial {
  /** Checks of snapshots and iterators, which run when the store is about to close. */
  #beforeClose = [];
  /** Checks of watchers. */
  #afterClose = [];

  constructor(path, configuration, askSecondProcess) {
    this.path = path;
    this.configuration = configuration;
    this.options = [...configuration.databases];
    this.references = this.options.map((each) => new Reference(each));
    /** How often each database has been dropped or given other settings by the second opener. */
    this.lives = this.options.map(() => 0);
    this.runner = new Runner(this.options, this.references);
    this.second = configuration.shared ? new SecondOpener(this, askSecondProcess) : undefined;
  }

  get root() {
    return this.runner.databases[0];
  }

  async run(turns) {
    const { runner, references, second } = this;
    try {
      await second?.create();
      this.#open();
      for (const { operations, pause, visit } of turns) {
        for (const operation of operations) runner.start(fitted(operation, this.options));
        await runner.finishTurn();
        checkAll(runner.databases, references);
        runner.checkCaches();
        await this[pause]();
        if (visit) await second?.visit(visit);
      }
      await second?.visit({ type: 'checkReads', closes: true });
      await this.reopen();
      checkAll(runner.databases, references);
    } finally {
      await Promise.all([this.root?.close(), second?.close()]);
    }
  }

  /** The database is empty from now on, and has these settings. */
  startNewLife(db, settings) {
    this.options[db] = { ...this.options[db], ...settings };
    this.references[db].entries = [];
    this.lives[db]++;
  }

  /** Opens a database that was dropped. Unless its settings are `recorded`, it records them. */
  async recreate(db, recorded) {
    if (!recorded) {
      const created = this.root.openDB(this.options[db]);
      // So that a checkpoint meets the new database while it has never been written.
      if (this.second) await this.flood();
      if (this.second) await created.clearAsync();
    }
    this.#openNamed(db);
  }

  /** A queued write does not look for other settings, so the handles read before their next one. */
  followSettings(db) {
    const { databases, twins } = this.runner;
    for (const handle of [databases[db], twins[db]]) checkRange(handle, this.references[db], {});
  }

  /** A handle that states the settings of the moment. */
  openAnother(db) {
    return open(this.path, { ...storeOptions(this.configuration), ...this.options[db] });
  }

  /** Beside a second opener, handles state no settings, so that they can follow a change. */
  #optionsOf(db) {
    const { name, cache } = this.options[db];
    return this.second ? { name, cache } : this.options[db];
  }

  #openNamed(db) {
    this.runner.databases[db] = this.root.openDB(this.#optionsOf(db));
    this.runner.twins[db] = this.root.openDB({ ...this.#optionsOf(db), cache: false });
  }

  #open() {
    const { runner, configuration } = this;
    const root = open(this.path, { ...this.#optionsOf(0), ...storeOptions(configuration) });
    runner.databases[0] = runner.twins[0] = root;
    for (let db = 1; db < this.options.length; db++) this.#openNamed(db);
    this.#afterClose = configuration.watched.map((db) =>
      mirror(runner.databases[db], this.references[db]),
    );
  }

  /** Returns `check`, but lenient towards a refusal once the database has another life. */
  #whileItLives(db, check) {
    const life = this.lives[db];
    return () => {
      try {
        check();
      } catch (error) {
        if (life === this.lives[db] || !OUTLIVED.includes(error.code)) throw error;
      }
    };
  }

  #endSnapshots() {
    for (const check of this.#beforeClose.splice(0)) check();
  }

  async #checkCopy(path, options) {
    const root = open(path, { ...this.options[0], ...options });
    try {
      checkAll([root, ...this.options.slice(1).map((each) => root.openDB(each))], this.references);
    } finally {
      await root.close();
    }
    rmSync(path, { recursive: true });
  }

  nothing() {}

  time() {
    vi.setSystemTime(Date.now() + 1000);
  }

  checkpoint() {
    return sleep(12);
  }

  flood() {
    flood(this.root, this.configuration.segmentSize);
    return this.checkpoint();
  }

  snapshot() {
    const transaction = this.root.useReadTransaction();
    const checks = this.runner.databases.map((database, db) => {
      const copy = this.references[db].copy();
      return this.#whileItLives(db, () => checkRange(database, copy, { transaction }));
    });
    this.#beforeClose.push(...checks, () => transaction.done());
  }

  iterator() {
    for (const db of [0, 1, 3]) {
      const iterator = this.runner.databases[db].getRange()[Symbol.iterator]();
      const copy = this.references[db].copy();
      const shown = (entry) => entry && { key: entry.key, value: entry.value };
      const [first] = copy.live;
      assert.deepEqual(iterator.next().value, shown(first));
      copy.entries = copy.live.slice(1);
      const rest = { [Symbol.iterator]: () => iterator };
      this.#beforeClose.push(
        this.#whileItLives(db, () => assert.deepEqual([...rest], copy.live.map(shown))),
      );
    }
  }

  async reopen() {
    this.#endSnapshots();
    await this.root.close();
    for (const check of this.#afterClose) await check();
    this.#open();
  }

  async copy() {
    const { path, configuration } = this;
    const copy = `${path}-copy`;
    await this.root.backup(copy, this.references[1].entries.length % 2 === 0);
    await this.#checkCopy(copy, configuration.store);
    if (configuration.checkpoints === 'worker' || this.second) return;
    // Nothing else is running, so the files are as a crash would leave them.
    cpSync(path, copy, { recursive: true });
    await this.#checkCopy(copy, { ...storeOptions(configuration), readOnly: true });
  }

  async drop() {
    this.#endSnapshots();
    await this.runner.databases[1].drop();
    this.references[1].entries = [];
    await this.second?.ask('forget', this.options[1].name);
    await this.recreate(1, false);
  }
}
