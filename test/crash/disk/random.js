export const SEED = Number(process.env.SEED ?? 20261220);
export const SCALE = Number(process.env.SCALE ?? 1);

/** A seeded source of choices: a counter through a multiply-and-shift mixer. */
export function seeded(seed) {
  let counter = Math.imul(seed, 0x2c1b3c6d);
  const fraction = () => {
    let x = (counter = (counter + 0x61c88647) | 0);
    x = Math.imul(x ^ (x >>> 16), 0x45d9f3b);
    x = Math.imul(x ^ (x >>> 16), 0x45d9f3b);
    return ((x ^ (x >>> 16)) >>> 0) / 2 ** 32;
  };
  const below = (limit) => Math.floor(fraction() * limit);
  return {
    below,
    chance: (share) => fraction() < share,
    pick: (choices) => choices[below(choices.length)],
    bytes: (length) => Buffer.from(Array.from({ length }, () => below(256))),
  };
}
