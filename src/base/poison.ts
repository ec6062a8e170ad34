/** The tests set this, so that a read of a recycled buffer gives garbage and not the right answer by luck. */
const POISONS = process.env.SLUICE_POISON === '1';
/** Neither a record nor a MessagePack value can start with it. */
const GARBAGE = 0xc1;

/** Call it on the used part of a buffer that is kept for reuse, once nothing may read it. */
export function poison(bytes: Buffer, length: number): void {
  if (POISONS) bytes.fill(GARBAGE, 0, Math.min(length, bytes.length));
}
