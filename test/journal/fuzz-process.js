/*
 * Spoils copies of a store and uses each. It runs as a process of its own, so that a crash or an
 * endless loop fails the test instead of ending it. Arguments: store, scratch path, seed, count.
 */
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { open } from '../../dist/index.js';
import { seeded } from '../crash/disk/random.js';
import { forgeFrames, forgeState, framesOf, record } from './forgery.js';

const [source, path, firstSeed, count] = process.argv.slice(2);
const folder = join(path, 'data.mdb-sluice');
const NUMBERS = [0, 1, -1, 2, 7, 0.5, 255, 2 ** 31 - 1, 2 ** 31, 2 ** 32, 2 ** 53 - 1, 1e300];
const JUNK = [
  ...NUMBERS,
  null,
  undefined,
  true,
  false,
  '',
  'tags',
  'a\0b',
  'x'.repeat(5000),
  [],
  {},
];

function spoilBytes(bytes, random) {
  const at = random.below(Math.min(bytes.length, random.pick([16, 200, 3000])));
  const junk = random.pick([
    random.bytes(1),
    random.bytes(8),
    Buffer.alloc(4, 255),
    Buffer.alloc(9),
  ]);
  return random.pick([
    () => Buffer.concat([bytes.subarray(0, at), junk, bytes.subarray(at + junk.length)]),
    () => Buffer.concat([bytes.subarray(0, at), junk, bytes.subarray(at)]),
    () => bytes.subarray(0, at),
  ])();
}

function spoilJson(json, random) {
  const places = (node) =>
    Object.entries(node).flatMap(([name, value]) => [
      [node, name],
      ...(value && typeof value === 'object' ? places(value) : []),
    ]);
  const [node, name] = random.pick(places(json));
  const flips = typeof node[name] === 'boolean' && random.chance(0.7);
  node[name] = flips ? !node[name] : random.pick(JUNK);
}

function spoilFrames(frames, random) {
  const frame = random.pick(frames);
  const definitions = frames.filter(({ payload }) => payload.includes('"layout"'));
  const sized = () => random.bytes(random.pick([0, 1, 3, 4, 8, 20, 1990, 4026]));
  const anyRecord = () => record(1 + random.below(8), random.below(8), sized(), sized());
  const compressed = () => Buffer.from([random.pick([254, 255]), ...random.bytes(12)]);
  const add = (bytes) => (frame.payload = Buffer.concat([frame.payload, bytes]));
  random.pick([
    () => (frame.payload = spoilBytes(frame.payload, random)),
    () => add(anyRecord()),
    () => add(anyRecord()),
    () => add(record(random.pick([1, 2]), random.below(6), sized(), compressed())),
    () => frame.header.writeDoubleLE(random.pick([...NUMBERS, NaN]), random.pick([8, 16, 24])),
    () => frame.header.writeUInt32LE(random.below(5), 36),
    () => {
      const target = random.pick(definitions);
      const definition = JSON.parse(target.payload.subarray(target.payload.indexOf('{"')));
      const { id } = definition;
      spoilJson(definition, random);
      const clear = random.chance(0.5) ? [record(6, id, '', '')] : [];
      target.payload = Buffer.concat([...clear, record(7, id, '', JSON.stringify(definition))]);
    },
  ])();
}

function spoil(random) {
  const state = join(folder, 'state');
  const segment = readdirSync(folder)
    .map((name) => join(folder, name))
    .find((file) => file.endsWith('.segment') && framesOf(file).length > 0);
  const raw = (file) => writeFileSync(file, spoilBytes(readFileSync(file), random));
  random.pick([
    () => raw(random.pick([state, segment, segment])),
    () => forgeState(state, (json) => spoilJson(json, random)),
    () => forgeFrames(segment, (frames) => spoilFrames(frames, random)),
    () => forgeFrames(segment, (frames) => spoilFrames(frames, random)),
  ])();
}

const outcomes = {};

/** Anything may be refused, but only with one of our own errors. */
async function attempt(work) {
  try {
    return await work();
  } catch (error) {
    if (!error.code?.startsWith('SLUICE_')) throw error;
    outcomes[error.code] = (outcomes[error.code] ?? 0) + 1;
  }
}

async function use() {
  const root = await attempt(() => open(path, { noSync: true }));
  if (!root) return;
  outcomes.opened = (outcomes.opened ?? 0) + 1;
  for (const name of [null, ...((await attempt(() => root.getStats().databases)) ?? [])]) {
    const db = await attempt(() => root.openDB(name));
    if (!db) continue;
    await attempt(() => [...db.getRange({ versions: true }), db.get(1)]);
    await attempt(() => db.put(1, 'one'));
  }
  await attempt(() => root.close());
  return true;
}

for (let seed = Number(firstSeed); seed < Number(firstSeed) + Number(count); seed++) {
  writeSync(1, `${seed}\n`);
  rmSync(path, { recursive: true, force: true });
  cpSync(source, path, { recursive: true });
  spoil(seeded(seed));
  // The second time, whatever the checkpoint took in is read from the tree.
  if (await use()) await use();
}
writeSync(1, JSON.stringify({ outcomes, peakKiB: process.resourceUsage().maxRSS }));
