// Each chooser returns a function that yields ids below `count`, the same ones for every peer.
import { scramble } from './records.js';

const UINT32_RANGE = 2 ** 32;

/** Fractions in [0, 1). Different streams are far apart in one sequence. */
export function fractions(stream = 0) {
  let position = scramble(stream + 1) | 0;
  return () => scramble((position = (position + 1) | 0)) / UINT32_RANGE;
}

export function uniformIds(count) {
  const next = fractions();
  return () => Math.floor(next() * count);
}

/** Id `n` is chosen in proportion to about 1 / (n + 1): a Zipf distribution with exponent 1. */
export function skewedIds(count) {
  const next = fractions();
  const logCount = Math.log(count + 1);
  return () => Math.floor(Math.exp(next() * logCount)) - 1;
}
