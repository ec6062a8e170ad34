import { expect, test } from 'vitest';
import { openFresh } from '../support/stores.js';

function nested(depth, wrap, innermost = 0) {
  let value = innermost;
  for (let i = 0; i < depth; i++) value = wrap(value);
  return value;
}

function depthOf(value, unwrap) {
  let depth = 0;
  for (; typeof value === 'object'; value = unwrap(value)) depth++;
  return depth;
}

test.each([
  ['msgpack', 'Maps', (part) => new Map([[1, part]]), (map) => map.get(1)],
  ['cbor', 'arrays', (part) => [part], (list) => list[0]],
])('%s stores %s as deep as its decoder follows them', async (encoding, _, wrap, unwrap) => {
  const db = openFresh({ encoding });
  await db.put('key', nested(1550, wrap));
  expect(depthOf(db.get('key'), unwrap)).toBe(1550);
});

test('with structuredClone, one object that occurs twice does not halve the depth', async () => {
  const db = openFresh({ structuredClone: true });
  const twice = {};
  await db.put('key', [nested(1000, (part) => [part]), twice, twice]);
  const [deep, first, second] = db.get('key');
  expect(depthOf(deep, (list) => list[0])).toBe(1000);
  expect(first).toBe(second);
});
