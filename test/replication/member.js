// One machine of the test of faults: a primary that makes transfers, or a replica that adds them up.
// Its store says which. A wrong sum, or any error that it does not expect, ends it with a message.
import { randomBytes, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { open } from '../../dist/index.js';
import { follow, publish } from '../../dist/nats.js';

const { path, options, role, accounts, balance } = JSON.parse(process.argv[2]);
const settings = {
  ...options,
  onFailure: ({ code, stack }) => code === 'SLUICE_SUPERSEDED' || fail(stack),
};
let db, publisher, replica;
let isWriting = false;

function fail(reason) {
  console.error(reason);
  process.exit(1);
}

/** The accounts must add up, and `check` must be what the primary stored with these very balances. */
function audit() {
  const balances = Array.from({ length: accounts }, (_, i) => db.get(i));
  const sum = balances.reduce((a, b) => a + b);
  if (sum !== accounts * balance || db.get('check') !== balances.join())
    fail(`Wrong: ${sum}, ${balances}`);
}

function transfer(epoch) {
  const [from, to, amount] = [randomInt(accounts), randomInt(accounts), randomInt(100)];
  db.put(from, db.get(from) - amount);
  db.put(to, db.get(to) + amount);
  db.put('check', Array.from({ length: accounts }, (_, i) => db.get(i)).join());
  if (randomInt(200) === 0) db.put('split', randomBytes(150_000));
  const count = (db.get(['count', epoch]) ?? 0) + 1;
  db.put(['count', epoch], count);
  return count;
}

const unlessSuperseded = (error) => error.code === 'SLUICE_SUPERSEDED' || fail(error.stack);

/** Neither side can start while no server answers. */
async function whenReachable(start) {
  for (;;) {
    try {
      return await start();
    } catch (error) {
      if (error.code !== 'SLUICE_UNREACHABLE') throw error;
      await sleep(100);
    }
  }
}

async function lead() {
  publisher = await whenReachable(() => publish(db, settings));
  const { epoch } = publisher.status();
  for (; ; await sleep(5)) {
    if (publisher.status().error?.code === 'SLUICE_SUPERSEDED') throw publisher.status().error;
    if (!isWriting) continue;
    const count = await db.transaction(() => transfer(epoch));
    publisher.reached().then(() => process.send({ reached: { epoch, count } }), unlessSuperseded);
  }
}

const startLeading = () =>
  lead().catch((error) => unlessSuperseded(error) && process.send({ superseded: true }));

const commands = {
  write: (value) => (isWriting = value),
  state: () => {
    const { error, ...status } = (publisher ?? replica)?.status() ?? {};
    const entries =
      db &&
      [...db.getRange()].map(({ key, value }) => [
        key,
        Buffer.isBuffer(value) ? crc32(value) : value,
      ]);
    return {
      ...status,
      error: error?.message,
      content: db && { txnId: db.getStats().lastTxnId, entries },
    };
  },
  async promote() {
    if (!replica) return { code: 'starting' };
    const outcome = await replica.promote().catch(({ code, message }) => ({ code, message }));
    if (outcome.epoch) startLeading();
    return outcome;
  },
  count: (epoch) => db.get(['count', epoch]) ?? 0,
};

process.on('disconnect', () => process.exit());
process.on('message', async ({ id, command, argument }) => {
  process.send({ id, answer: await commands[command](argument) });
});
process.send({ ready: true });

if (role === 'primary') {
  db = open(path, { history: true });
  startLeading();
} else {
  replica = await whenReachable(() => follow(path, settings));
  db = replica.db;
  setInterval(audit, 5);
}
