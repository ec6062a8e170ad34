/* The process of the second opener. It answers each request with `{ result }` or `{ error }`. */
import { open } from '../../dist/index.js';
import { storeOptions } from './store-options.js';
import { flood, startWrite } from './writes.js';

let root;
let place;
/** Handles that state no settings, and so follow the recorded ones for as long as they are open. */
const followers = new Map();

/** A symbol cannot be sent, so one arrives as `{ symbol: description }`. */
function withSymbol({ sharedStructuresKey: key, ...options }) {
  return { ...options, sharedStructuresKey: key?.symbol ? Symbol.for(key.symbol) : key };
}

/** Opens the store once more, since only so does the root get other options. */
async function using(options, work) {
  const db = open(place.path, { ...storeOptions(place), ...withSymbol(options) });
  try {
    return await work(db);
  } finally {
    await db.close();
  }
}

function follower(name) {
  if (name && !followers.has(name)) followers.set(name, root.openDB(name));
  return name ? followers.get(name) : root;
}

const REQUESTS = {
  open(argument) {
    place = argument;
    root ??= open(place.path, storeOptions(place));
  },
  async close() {
    const closing = root?.close();
    root = undefined;
    followers.clear();
    await closing;
  },
  /** A database that was dropped has to be opened again. */
  forget: (name) => void followers.delete(name),
  /** Creates the database if need be, and gives it these settings by writing to it. */
  clearWith: (options) => using(options, (db) => db.clearAsync()),
  clear: (name) => follower(name).clearAsync(),
  drop: (name) => follower(name).drop(),
  write: (writes) => Promise.all(writes.map((write) => startWrite(follower(write.name), write))),
  flood: () => flood(root, place.segmentSize),
  read: (names) => names.map((name) => [...follower(name).getRange()]),
};

process.on('message', async ({ request, argument, now }) => {
  Date.now = () => now;
  try {
    process.send({ result: await REQUESTS[request](argument) });
  } catch (error) {
    process.send({ error: `${error.code}: ${error.stack}` });
  }
});

process.on('warning', (warning) => {
  throw warning;
});
