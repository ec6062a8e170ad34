// Programs that someone runs unchanged on both libraries, at their defaults, for a second or two.
import { join } from 'node:path';
import { loadPeer } from '../../peers/index.js';
import { atLeast } from '../goals.js';
import { secondsSince } from '../load.js';
import { LARGE_VALUES } from './large-values.js';
import { READS } from './reads.js';
import { SHARED_MEMORY } from './shared-memory.js';
import { WHOLE_STORE } from './whole-store.js';
import { WRITES } from './writes.js';

const RECORDS = 200_000;

/**
 * A program has a `name`, a `title` and `run(db, n, context)`, which returns its count of
 * operations. `n` is 200,000 at full scale. It may have:
 *
 * - `contents`: what the store starts with, from contents.js;
 * - `options` for `open`;
 * - `oneByOne`, if it awaits each write before it makes the next;
 * - `check(db, n, operations)`, which runs after the timing on the reopened store.
 */
async function timeProgram(program, context) {
  const { open } = await loadPeer(context.peer);
  const path = join(context.directory, 'store');
  const input = program.prepare?.(context.records);
  const start = performance.now();
  const db = open(path, { ...program.options });
  const operations = await program.run(db, context.records, { ...context, open, path, input });
  const closing = performance.now();
  await db.close();
  const result = { rate: operations / secondsSince(start), closeSeconds: secondsSince(closing) };
  if (!program.check) return result;
  const reopened = open(path, { ...program.options });
  program.check(reopened, context.records, operations, input);
  await reopened.close();
  return result;
}

export const EVERYDAY = [
  ...WRITES,
  ...LARGE_VALUES,
  ...READS,
  ...SHARED_MEMORY,
  ...WHOLE_STORE,
].map((program) => ({
  name: `everyday-${program.name}`,
  title: program.title,
  group: 'everyday',
  records: RECORDS,
  contents: program.contents,
  startsEmpty: !program.contents,
  metrics: { rate: { unit: 'operations/s', goals: [atLeast(program.oneByOne ? 2 : 1)] } },
  run: (context) => timeProgram(program, context),
}));
