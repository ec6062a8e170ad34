// Values with the sizes that Parcel puts in its cache: a median of 1.9 KB, a 90th percentile of
// 14 KB, and a few of 1 to 3.5 MB. They are text that compresses about as source code does.
import { record, scramble } from './records.js';

export const BUILD_CACHE = { encoding: 'binary', compression: true };

const MEDIAN = 1900;
/** A log-logistic distribution with this exponent has its 90th percentile at 14 KB. */
const SPREAD = Math.log(14_000 / MEDIAN) / Math.log(9);
const MAX_USUAL = 300_000;
const LARGE_EVERY = 500;
const TEXT_RECORDS = 18_000;

let text;

function sizeOf(id) {
  const share = (scramble(id + 1) + 0.5) / 2 ** 32;
  if (id % LARGE_EVERY === LARGE_EVERY - 1) return Math.round(1e6 + share * 2.5e6);
  return Math.min(Math.ceil(MEDIAN * (share / (1 - share)) ** SPREAD), MAX_USUAL);
}

export function asset(id) {
  text ??= Buffer.from(JSON.stringify(Array.from({ length: TEXT_RECORDS }, (_, i) => record(i))));
  const size = sizeOf(id);
  const start = scramble(~id) % (text.length - size);
  return text.subarray(start, start + size);
}
