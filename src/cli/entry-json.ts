import type { RangeEntry } from '../index.js';
import { type JsonObject, toTyped } from './typed-json.js';

/** An entry as `get`, `keys` and `dump` print it in JSON. */
export function entryJson(entry: RangeEntry<unknown, unknown>): JsonObject {
  const json: JsonObject = { key: toTyped(entry.key), value: toTyped(entry.value) };
  if (entry.version !== undefined) json.version = toTyped(entry.version);
  if (entry.expires !== undefined) json.expires = entry.expires;
  return json;
}
