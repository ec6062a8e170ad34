// Follows a stream, and notes when each stamp of the primary can first be read.
import { follow } from '../../dist/nats.js';
import { now } from './clock.js';

const [path, options] = JSON.parse(process.argv[2]);
process.on('disconnect', () => process.exit());

const began = now();
const replica = await follow(path, options);
const took = now() - began;
const peak = process.resourceUsage().maxRSS / 1024;
process.send({ took, peak, count: replica.db.getCount() });

const seen = [];
let wanted = Infinity;
const answerIfDone = () => seen.length >= wanted && process.send(seen);
process.on('message', ({ stamps }) => {
  wanted = stamps;
  answerIfDone();
});
for (;;) {
  await replica.reached(replica.status().txnId + 1);
  for (const stamp = replica.db.get('stamp') ?? 0; seen.length < stamp;) seen.push(now());
  answerIfDone();
}
