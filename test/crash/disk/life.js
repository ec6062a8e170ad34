/*
 * A life is one run of a store on a simulated disk: from a starting point, through some commits, to
 * its close. Before every step that changes the disk it notes a point from which another can start:
 *
 *   point := { image, data, allowed, story }
 *
 * `data` is the real data file as of that step. `allowed` lists the models that the store may turn
 * out to hold: the last that was acknowledged, and each one that has been written since.
 */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { expect } from 'vitest';
import { open } from '../../../dist/index.js';
import { FAST_SCRATCH } from '../../support/crashed-stores.js';
import { gate, nextTurn, tuning } from '../../support/stores.js';
import { cutPower, EMPTY_IMAGE, filesOf, SimulatedDisk } from './simulated-disk.js';
import { bulkCommit, EMPTY_MODEL, randomCommit, readEntries } from './workload.js';

export const BIRTH = { image: EMPTY_IMAGE, data: undefined, allowed: [EMPTY_MODEL], story: 'new' };

const PAGE_SIZE = 4096;
const SEGMENT_SIZE = 3000;
const LOOKS = ['read', 'open', 'list'];

/** The point after a power cut at `point`. */
export function afterPowerCut(point, survival, random) {
  const image = cutPower(point.image, survival, random);
  let { data } = point;
  if (!point.image.folderIsDurable && !random.chance(survival)) data = undefined;
  else if (point.dataBefore && random.chance(0.5)) data = tornCommit(point, random);
  return { image, data, allowed: point.allowed, story: `${point.story}, power cut (${survival})` };
}

/** A commit of the tree that got some of its pages to the disk, but not its head. */
function tornCommit({ dataBefore, data }, random) {
  const torn = Buffer.alloc(random.chance(0.5) ? data.length : dataBefore.length);
  dataBefore.copy(torn);
  for (let at = 2 * PAGE_SIZE; at < torn.length; at += PAGE_SIZE) {
    if (random.chance(0.5)) data.copy(torn, at, at, at + PAGE_SIZE);
  }
  return torn;
}

export class Life {
  points = [];
  /** Called before every step, like `onStep` of the disk. */
  fault = () => {};
  styles = ['puts', 'puts', 'transaction', 'sync'];
  #begun;

  constructor(start, { bulkSize, ...options } = {}) {
    this.start = start;
    this.allowed = start.allowed;
    this.path = fs.realpathSync(fs.mkdtempSync(join(FAST_SCRATCH, 'sluicedb-test-')));
    this.dataFile = join(this.path, 'data.mdb');
    if (start.data) fs.writeFileSync(this.dataFile, start.data);
    this.disk = new SimulatedDisk(`${this.dataFile}-sluice`, start.image);
    this.disk.onStep = (kind, name) => {
      if (!LOOKS.includes(kind)) this.note(`${kind} ${name}`);
      this.fault(kind, name);
    };
    const settings = { segmentSize: SEGMENT_SIZE, bulkSize, idleDelay: 1e9, disk: this.disk };
    this.options = { mapSize: 2 ** 22, pageSize: PAGE_SIZE, ...options, ...tuning(settings) };
  }

  /** Runs `body(life)`, and says in any failure how the store came to its starting point. */
  static async run(start, options, body) {
    const life = new Life(start, options);
    try {
      await body(life);
      return life.points;
    } catch (error) {
      throw new Error(`${start.story}: ${error.message}`, { cause: error });
    } finally {
      fs.rmSync(life.path, { recursive: true, force: true });
    }
  }

  note(step) {
    const dataBefore = this.points.at(-1)?.data;
    let data = fs.existsSync(this.dataFile) ? fs.readFileSync(this.dataFile) : undefined;
    if (dataBefore && data.equals(dataBefore)) data = dataBefore;
    this.points.push({
      image: this.disk.image,
      data,
      dataBefore: data === dataBefore ? undefined : dataBefore,
      allowed: this.allowed,
      story: `${this.start.story}, step ${this.points.length} (${step})`,
    });
  }

  open(overrides, opener = open) {
    return opener(this.path, { ...this.options, ...overrides });
  }

  /** Checks that the store holds an allowed model. Those after it must never come back. */
  settle(db) {
    const entries = readEntries(db);
    const index = this.allowed.findIndex((model) => isDeepStrictEqual(model.entries, entries));
    if (index < 0)
      expect(entries, 'an acknowledged commit, whole').toEqual(this.allowed[0].entries);
    this.allowed = this.allowed.slice(0, index + 1);
  }

  /** Says that this model, or with no argument the latest, can no longer be lost. */
  acknowledge(model = this.allowed.at(-1)) {
    this.allowed = this.allowed.slice(Math.max(this.allowed.indexOf(model), 0));
  }

  /** Starts a random commit in one of the ways that there are. The promise is its outcome. */
  async commit(db, random, durable = !this.options.noSync) {
    const { model, prepare } = randomCommit(this.allowed.at(-1), random);
    const write = prepare(db);
    this.allowed = [...this.allowed, model];
    const style = random.pick(this.styles);
    if (style === 'sync') db.transactionSync(() => void write());
    else if (style === 'transaction') await this.#transact(db, write);
    else if (style === 'block') await db.batch(() => void write());
    else await Promise.all(write());
    if (durable) this.acknowledge(model);
  }

  /** Commits plain writes that are enough to go straight to the tree. Resolves to whether they did. */
  async commitBulk(db, random) {
    const { model, write } = bulkCommit(this.allowed.at(-1), random);
    const written = write(db);
    this.allowed = [...this.allowed, model];
    await written;
    this.acknowledge(model);
    return !filesOf(this.disk.image).some(([, bytes]) => bytes.includes(model.mark));
  }

  #transact(db, write) {
    const begun = (this.#begun = gate());
    return db.transaction(() => {
      write();
      begun.open();
    });
  }

  /** Makes commits, some of them while the flush of the one before is still running. */
  async work(db, count, random) {
    const outcomes = [];
    while (outcomes.length < count) {
      outcomes.push(this.commit(db, random));
      await (random.chance(0.7) ? outcomes.at(-1) : nextTurn().then(nextTurn));
      // A synchronous write would overtake a callback that has not begun.
      await Promise.race([this.#begun, outcomes.at(-1)]);
    }
    await Promise.all(outcomes);
  }

  /** Closes the store, and checks that the data file alone now holds everything. */
  async close(db) {
    await db.close();
    this.acknowledge();
    this.note('closed');
    const reader = this.open({ readOnly: true });
    this.settle(reader);
    expect(reader.getStats().journalBytes).toBe(0);
    await reader.close();
    // A flush that a synchronous one overtook keeps its files until it returns.
    for (let turn = 0; turn < 20 && this.disk.openFiles > 0; turn++) await nextTurn();
    expect(this.disk.openFiles).toBe(0);
  }
}
