// Keys and records are pure functions of a number, so no process holds a data set in memory and
// any process can tell what another must have stored.

const KEY_LENGTH = 16;
const POOL_SIZE = 1024;
const FIRST_DAY = Date.UTC(2020, 0, 1);
const DIGITS = Uint8Array.from('0123456789abcdef', (digit) => digit.charCodeAt(0));

/** A one-to-one scramble of 32-bit integers: distinct numbers give distinct keys. */
export function scramble(number) {
  let bits = Math.imul(number ^ (number >>> 16), 0x9e3779b1);
  bits = Math.imul(bits ^ (bits >>> 15), 0x85ebca77);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** Sixteen hex digits that sort by `scramble(id)`. Built flat, so no store pays to join a rope. */
export function randomKey(id) {
  const high = scramble(id);
  return hexKey(high, scramble(~high));
}

export function ascendingKey(id) {
  return hexKey(0, id);
}

function hexKey(high, low) {
  // prettier-ignore
  return String.fromCharCode(
    DIGITS[high >>> 28], DIGITS[(high >>> 24) & 15], DIGITS[(high >>> 20) & 15], DIGITS[(high >>> 16) & 15],
    DIGITS[(high >>> 12) & 15], DIGITS[(high >>> 8) & 15], DIGITS[(high >>> 4) & 15], DIGITS[high & 15],
    DIGITS[low >>> 28], DIGITS[(low >>> 24) & 15], DIGITS[(low >>> 20) & 15], DIGITS[(low >>> 16) & 15],
    DIGITS[(low >>> 12) & 15], DIGITS[(low >>> 8) & 15], DIGITS[(low >>> 4) & 15], DIGITS[low & 15],
  );
}

function pool(...parts) {
  return Array.from({ length: POOL_SIZE }, (_, index) =>
    parts
      .map((part, position) =>
        typeof part === 'string'
          ? part
          : randomKey(index * KEY_LENGTH + position + part).slice(0, part),
      )
      .join(''),
  );
}

const NAMES = pool(6, ' ', 8);
const EMAILS = pool(12, '@example.com');
const CITIES = pool(10);
const NOTES = pool(12, ' ', 9, ' ', 14);

/** A 10-field record, about 120 bytes when encoded. `revision` counts its overwrites. */
export function record(id, revision = 0) {
  const bits = scramble(id);
  return {
    id,
    revision,
    name: NAMES[bits % POOL_SIZE],
    email: EMAILS[(bits >>> 7) % POOL_SIZE],
    city: CITIES[(bits >>> 14) % POOL_SIZE],
    note: NOTES[(bits >>> 21) % POOL_SIZE],
    age: 18 + (bits % 70),
    balance: (bits % 100_000) + 0.5,
    active: (bits & 1) === 1,
    created: FIRST_DAY + id * 1000,
  };
}
