/* An entry that was found outside a plain range, in the form that a range gives it. */
import type { Slice } from '../base/bytes.js';
import { ownCopy } from '../encoding/keys.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { RangePlan } from './range-plan.js';
import { decodeKey } from './ranges.js';
import { noteVersion } from './reads.js';
import type { RangeEntry } from './results.js';

export function presentKey(codec: TableCodec, plan: RangePlan, key: Slice): unknown {
  return plan.binaryKeys && codec.settings.keyEncoding !== 'uint32'
    ? ownCopy(key.bytes, key.start, key.end)
    : decodeKey(codec, key);
}

/** @param plain The value with its prefix, and not compressed. */
export function presentEntry(
  codec: TableCodec,
  plan: RangePlan,
  key: unknown,
  plain: Slice,
): RangeEntry<unknown, unknown> {
  const version = codec.versionOf(plain);
  const expires = codec.expiryOf(plain);
  noteVersion(version);
  const entry: RangeEntry<unknown, unknown> = { key, value: codec.decode(plain) };
  if (plan.versions) entry.version = version;
  if (plan.versions && expires !== 0) entry.expires = expires;
  return entry;
}
