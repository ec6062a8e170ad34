// A primary and two replicas, each a process, which reach a cluster of three through relays.
import { EventEmitter, once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { open } from '../../dist/index.js';
import { startNode } from '../support/processes.js';
import { scratchDirectory } from '../support/stores.js';
import { eventually, optionsFor, ownCluster, startRelay } from './set-up.js';

const MEMBER = fileURLToPath(new URL('member.js', import.meta.url));
const BANK = { accounts: 10, balance: 1000 };

class Member extends EventEmitter {
  #child;
  #ready;
  #questions = 0;
  isSuperseded = false;

  constructor(fleet, role) {
    super();
    Object.assign(this, { fleet, role, path: `${fleet.directory}/store-${++fleet.stores}` });
  }

  start() {
    const { fleet, path, role } = this;
    const argument = JSON.stringify({ path, role, options: fleet.options, ...BANK });
    const child = (this.#child = startNode([MEMBER, argument]));
    this.#ready = once(child, 'message');
    child.on('message', ({ id, answer, reached, superseded }) => {
      if (id) this.emit(`answer ${id}`, answer);
      if (reached) fleet.reached.set(reached.epoch, reached.count);
      if (superseded) this.isSuperseded = true;
    });
    child.finished.then(({ signal, stderr }) => signal !== 'SIGKILL' && fleet.crashes.push(stderr));
    return this.ask('write', true);
  }

  async ask(command, argument) {
    const id = ++this.#questions;
    const died = this.#child.finished.then(({ stderr }) =>
      expect.unreachable(`It died: ${stderr}`),
    );
    const answered = this.#ready.then(() => {
      this.#child.send({ id, command, argument });
      return once(this, `answer ${id}`);
    });
    return (await Promise.race([answered, died]))[0];
  }

  signal(name) {
    this.#child.kill(name);
  }

  async kill() {
    this.signal('SIGKILL');
    await this.#child.finished;
  }
}

export class Fleet {
  stores = 0;
  /** For each epoch, the last transfer for which `reached` has resolved. */
  reached = new Map();
  crashes = [];

  async start() {
    this.cluster = await ownCluster({ settings: ['max_payload: 65536'] });
    this.relays = await Promise.all(this.cluster.servers.map(startRelay));
    const servers = this.relays.map(({ address }) => address);
    this.options = optionsFor(this.cluster, {
      ...this.relays[0].options,
      servers,
      snapshotAfter: 1_000_000,
    });
    this.directory = scratchDirectory();
    this.primary = new Member(this, 'primary');
    const db = open(this.primary.path, { history: true });
    const balances = Array(BANK.accounts).fill(BANK.balance);
    balances.forEach((balance, i) => db.put(i, balance));
    db.put('check', balances.join());
    await db.close();
    this.replicas = [];
    await Promise.all([this.primary.start(), this.addReplica(), this.addReplica()]);
    await this.expectEqual();
  }

  addReplica() {
    const replica = new Member(this, 'replica');
    this.replicas.push(replica);
    return replica.start();
  }

  /** Stops the transfers until all copies are equal, and returns the primary's status. */
  async expectEqual() {
    await this.primary.ask('write', false);
    const settled = await eventually(async () => {
      if (this.crashes.length > 0) return undefined;
      const [primary, ...replicas] = await Promise.all(
        [this.primary, ...this.replicas].map((each) => each.ask('state')),
      );
      const report = JSON.stringify(
        [primary, ...replicas],
        ['state', 'epoch', 'txnId', 'lag', 'error'],
      );
      expect(primary, report).toMatchObject({ state: 'publishing', lag: 0 });
      for (const replica of replicas)
        expect(replica, report).toEqual({ ...primary, state: 'following' });
      return primary;
    }, 80_000);
    expect(this.crashes).toEqual([]);
    await this.primary.ask('write', true);
    return settled;
  }

  /** Has these replicas try at once, and again for as long as the cluster cannot decide. */
  async promote(candidates) {
    const outcomes = await eventually(async () => {
      const all = await Promise.all(candidates.map((each) => each.ask('promote')));
      expect(
        all.some(({ epoch }) => epoch),
        JSON.stringify(all),
      ).toBe(true);
      return all;
    }, 80_000);
    const winners = candidates.filter((_, i) => outcomes[i].epoch);
    expect(winners).toHaveLength(1);
    const old = this.primary;
    this.primary = Object.assign(winners[0], { role: 'primary' });
    this.replicas = this.replicas.filter((each) => each !== this.primary);
    return old;
  }
}
