// Timed from launch to exit, so it loads as little as it can: node put-once.js <peer> <dir> <id>
import { randomKey, record } from '../data/records.js';
import { openStore } from '../peers/index.js';

const [peer, directory, id] = process.argv.slice(2);
const store = await openStore({ peer, directory });
await store.put(randomKey(Number(id)), record(Number(id)));
await store.close();
