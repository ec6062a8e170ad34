/*
 * ChaCha with eight rounds, a 64-bit counter and a 64-bit nonce, which the engine encrypts its
 * pages with. `node:crypto` has only the form with twenty rounds.
 */
const DOUBLE_ROUNDS = 4;
const BLOCK_WORDS = 16;
const CONSTANT = Buffer.from('expand 32-byte k');
const KEY_AT = 16;
const COUNTER = 12;
const NONCE = 14;

export class ChaCha8 {
  private readonly state = new Int32Array(BLOCK_WORDS);
  private readonly stream = new Int32Array(BLOCK_WORDS);

  constructor(key: Uint8Array) {
    const bytes = new Uint8Array(this.state.buffer);
    bytes.set(CONSTANT);
    bytes.set(key, KEY_AT);
  }

  /** Encrypts or decrypts `words` from `start` on, in place. */
  apply(words: Int32Array, start: number, nonceLow: number, nonceHigh: number): void {
    const { state, stream } = this;
    state[NONCE] = nonceLow;
    state[NONCE + 1] = nonceHigh;
    state[COUNTER] = 0;
    for (let at = start; at < words.length; at += BLOCK_WORDS, state[COUNTER]++) {
      mix(state, stream);
      const count = Math.min(BLOCK_WORDS, words.length - at);
      for (let i = 0; i < count; i++) words[at + i] ^= stream[i] + state[i];
    }
  }
}

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}

/** The rows are a to d. They are locals so that they can stay in registers. */
// prettier-ignore
function mix(state: Int32Array, out: Int32Array): void {
  let a0 = state[0], a1 = state[1], a2 = state[2], a3 = state[3];
  let b0 = state[4], b1 = state[5], b2 = state[6], b3 = state[7];
  let c0 = state[8], c1 = state[9], c2 = state[10], c3 = state[11];
  let d0 = state[12], d1 = state[13], d2 = state[14], d3 = state[15];
  for (let round = 0; round < 2 * DOUBLE_ROUNDS; round++) {
    a0 = (a0 + b0) | 0; d0 = rotate(d0 ^ a0, 16); c0 = (c0 + d0) | 0; b0 = rotate(b0 ^ c0, 12);
    a1 = (a1 + b1) | 0; d1 = rotate(d1 ^ a1, 16); c1 = (c1 + d1) | 0; b1 = rotate(b1 ^ c1, 12);
    a2 = (a2 + b2) | 0; d2 = rotate(d2 ^ a2, 16); c2 = (c2 + d2) | 0; b2 = rotate(b2 ^ c2, 12);
    a3 = (a3 + b3) | 0; d3 = rotate(d3 ^ a3, 16); c3 = (c3 + d3) | 0; b3 = rotate(b3 ^ c3, 12);
    a0 = (a0 + b0) | 0; d0 = rotate(d0 ^ a0, 8); c0 = (c0 + d0) | 0; b0 = rotate(b0 ^ c0, 7);
    a1 = (a1 + b1) | 0; d1 = rotate(d1 ^ a1, 8); c1 = (c1 + d1) | 0; b1 = rotate(b1 ^ c1, 7);
    a2 = (a2 + b2) | 0; d2 = rotate(d2 ^ a2, 8); c2 = (c2 + d2) | 0; b2 = rotate(b2 ^ c2, 7);
    a3 = (a3 + b3) | 0; d3 = rotate(d3 ^ a3, 8); c3 = (c3 + d3) | 0; b3 = rotate(b3 ^ c3, 7);
    // Turning the rows makes the diagonals columns, and turning them back undoes that.
    let t = c0; c0 = c2; c2 = t; t = c1; c1 = c3; c3 = t;
    if (round % 2 === 0) {
      t = b0; b0 = b1; b1 = b2; b2 = b3; b3 = t;
      t = d3; d3 = d2; d2 = d1; d1 = d0; d0 = t;
    } else {
      t = b3; b3 = b2; b2 = b1; b1 = b0; b0 = t;
      t = d0; d0 = d1; d1 = d2; d2 = d3; d3 = t;
    }
  }
  out[0] = a0; out[1] = a1; out[2] = a2; out[3] = a3;
  out[4] = b0; out[5] = b1; out[6] = b2; out[7] = b3;
  out[8] = c0; out[9] = c1; out[10] = c2; out[11] = c3;
  out[12] = d0; out[13] = d1; out[14] = d2; out[15] = d3;
}
