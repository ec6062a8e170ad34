import { expect, test } from 'vitest';
import { openFresh, withCode } from '../support/stores.js';

const MiB = 2 ** 20;
const TOO_LARGE = withCode('SLUICE_VALUE_TOO_LARGE', /limit is 5368\d{5}/);
const ENCODINGS = ['msgpack', 'cbor', 'json'];

function nested(depth, wrap) {
  let value = 0;
  for (let i = 0; i < depth; i++) value = wrap(value);
  return value;
}

class Holder {
  constructor(part) {
    this.part = part;
  }
}

// None of these takes memory until it is read: the buffer is untouched, and the text is in pieces.
const bytes = Buffer.allocUnsafeSlow(300 * MiB);
const text = 'x'.repeat(MiB);

test.each(ENCODINGS)(
  '%s refuses a value whose parts are too large before it copies them',
  (encoding) => {
    const db = openFresh({ encoding });
    const values = [
      { list: [bytes, bytes] },
      new Holder([new Float64Array(bytes.buffer), new Float64Array(bytes.buffer), bytes]),
      new Array(1e5).fill(text),
      nested(40, (part) => [part, text, part]),
      { sparse: new Array(2 ** 32 - 1) },
    ];
    if (encoding !== 'json') values.push(new Map([[1, new Set([bytes, bytes.buffer])]]));
    const before = process.resourceUsage().maxRSS;
    for (const value of values) expect(() => db.put('key', value)).toThrow(TOO_LARGE);
    expect((process.resourceUsage().maxRSS - before) * 1024).toBeLessThan(100 * MiB);
  },
);

test('with structuredClone, an object that occurs many times counts once', async () => {
  const db = openFresh({ encoder: { structuredClone: true } });
  await db.put('key', new Array(1000).fill({ text }));
  expect(db.get('key')[999].text).toBe(text);
});

test('what toJSON leaves out does not count', async () => {
  const holder = Object.assign(new Holder([bytes, bytes]), { toJSON: () => 'small' });
  for (const encoding of ['msgpack', 'json']) {
    const db = openFresh({ encoding });
    await db.put('key', [holder]);
    expect(db.get('key')).toEqual(['small']);
  }
});

test('a huge key is refused by its limit', () => {
  const db = openFresh();
  const keys = ['x'.repeat(500 * MiB), bytes, [bytes], nested(60, (part) => [part, part])];
  for (const key of [...keys, new Array(2 ** 32 - 1)]) {
    expect(() => db.put(key, 1)).toThrow(withCode('SLUICE_KEY_TOO_LARGE', /limit is \d+/));
  }
});

test.each(ENCODINGS)('%s tells a value that is too deep from a cycle', (encoding) => {
  const db = openFresh({ encoding });
  const deep = nested(100_000, (part) => [part]);
  expect(() => db.put('key', deep)).toThrow(withCode('SLUICE_INVALID_VALUE', /too deeply/));
  const cycle = new Holder([text]);
  cycle.part.push({ back: cycle });
  expect(() => db.put('key', cycle)).toThrow(
    withCode('SLUICE_INVALID_VALUE', /^(?!.*deep).*(cycle|circular)/),
  );
});
