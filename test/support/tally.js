import { appendFileSync } from 'node:fs';

/** Adds to one of the counts that `npm run soak` prints. Outside the soak it does nothing. */
export function tally(name, count = 1) {
  const file = process.env.SOAK_TALLY;
  if (file) appendFileSync(file, `${JSON.stringify([name, count])}\n`);
}
