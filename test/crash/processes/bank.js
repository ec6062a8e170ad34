/*
 * The workload of these tests: clerks move money between accounts. Each commit of a clerk is one
 * numbered transfer that changes two accounts and the clerk's count, and leaves a receipt in a
 * second database. So the receipts say what every balance and count must be.
 */
import assert from 'node:assert/strict';
import { open } from '../../../dist/index.js';

const ACCOUNTS = 12;
const OPENING_BALANCE = 1000;
const SHAPES = 24;

export function openBank(path, options) {
  const db = open(path, {
    cache: true,
    useVersions: true,
    compression: { threshold: 200 },
    sharedStructuresKey: Symbol.for('structures'),
    [Symbol.for('sluicedb.tuning')]: { segmentSize: 8192, idleDelay: 20 },
    ...options,
  });
  const receipts = db.openDB('receipts', { sharedStructuresKey: Symbol.for('structures') });
  return { db, receipts };
}

const balanceOf = (db, account, options) =>
  db.get(['account', account], options)?.balance ?? OPENING_BALANCE;

export const countOf = ({ db }, clerk) => db.get(['count', clerk]) ?? 0;

/** The field that varies makes the clerks save new shared structures at the same time. */
function receiptOf(clerk, number) {
  const from = (clerk * 5 + number * 7) % ACCOUNTS;
  const to = (from + 1 + (number % (ACCOUNTS - 1))) % ACCOUNTS;
  // Some are so long that a kill can cut their write short.
  const lines = number % 97 === 0 ? 20_000 : number % 20;
  const memo = `transfer ${number} by clerk ${clerk}. `.repeat(lines);
  return { from, to, amount: 1 + (number % 9), [`memo${(clerk * 7 + number) % SHAPES}`]: memo };
}

function transfer({ db, receipts }, clerk, number) {
  const receipt = receiptOf(clerk, number);
  const { from, to, amount } = receipt;
  db.put(['account', from], { balance: balanceOf(db, from) - amount });
  db.put(['account', to], { balance: balanceOf(db, to) + amount });
  db.put(['count', clerk], number);
  receipts.put([clerk, number], receipt);
}

/** Makes the clerk's next transfer, by each kind of transaction in turn. Returns its number. */
export async function nextTransfer(bank, clerk) {
  const number = countOf(bank, clerk) + 1;
  const run = () => transfer(bank, clerk, number);
  if (number % 3 === 0) bank.db.transactionSync(run);
  else if (number % 3 === 1) await bank.db.transaction(run);
  else await bank.db.childTransaction(() => new Promise(setImmediate).then(run));
  return number;
}

/** Adds one to a counter that all clerks share, by a conditional put. */
export async function increment({ db }) {
  for (;;) {
    const entry = db.getEntry('counter');
    const stored = entry
      ? db.put('counter', entry.value + 1, entry.version + 1, entry.version)
      : db.ifNoExists('counter', () => db.put('counter', 1, 1));
    if (await stored) return;
  }
}

/** Checks that no money was made or lost, in one snapshot. */
export function checkTotal({ db }) {
  const accounts = db.getRange({ start: ['account'], end: ['account', ACCOUNTS] }).asArray;
  const change = accounts.reduce((sum, { value }) => sum + value.balance - OPENING_BALANCE, 0);
  assert.equal(change, 0, 'the accounts do not balance');
}

/** Checks everything against the receipts, and returns each clerk's count. Nobody may be writing. */
export function audit({ db, receipts }) {
  db.resetReadTxn();
  const balances = Array(ACCOUNTS).fill(OPENING_BALANCE);
  const counts = {};
  for (const { key, value } of receipts.getRange()) {
    const [clerk, number] = key;
    assert.equal(number, (counts[clerk] = (counts[clerk] ?? 0) + 1), 'a receipt is missing');
    assert.deepEqual(value, receiptOf(clerk, number));
    balances[value.from] -= value.amount;
    balances[value.to] += value.amount;
  }
  const stored = db.getRange({ start: ['count'], end: ['count', Infinity] }).asArray;
  assert.deepEqual(Object.fromEntries(stored.map(({ key, value }) => [key[1], value])), counts);
  assert.deepEqual(
    balances.map((_, account) => balanceOf(db, account)),
    balances,
  );
  return counts;
}
