/*
 * The engine's writer thread reports how a commit ended by setting bits in the zero word that ends its
 * list of instructions, and writes the commit's number into the word before. It does so only after it
 * has freed its own lock. If those words are shared memory, any thread can look at them at any time.
 */

/** A result has room for that number, and for a whole instruction of 8 bytes. */
export const RESULT_WORDS = 4;
export const END_WORD = 2;

export const COMMITTED = 0x10000000;
const HAD_ERROR = 0x40000000;

export function hasFinished(result: Int32Array): boolean {
  return (Atomics.load(result, END_WORD) & (COMMITTED | HAD_ERROR)) !== 0;
}
