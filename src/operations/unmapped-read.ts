import type { Slice } from '../base/bytes.js';
import { isCompressed } from '../base/stored-value.js';
import { inflate } from '../encoding/compression.js';
import { ownCopy } from '../encoding/keys.js';
import { checkGetOptions } from '../options/call-options.js';
import type { GetOptions } from '../options/types.js';
import type { TableHandle } from '../tables/table-handle.js';
import { TablePages } from '../tree/table-pages.js';
import { noteVersion, readBytes } from './reads.js';

/**
 * Like `readBytes`, but it reads from the data file and not through its map. Every page that was
 * touched there counts as resident memory of the process, until the system wants it back.
 */
export function readBytesUnmapped(
  handle: TableHandle,
  key: unknown,
  options: GetOptions,
): Buffer | undefined {
  const codec = handle.reading();
  checkGetOptions(options);
  const { table, inflation } = codec;
  const { tree } = table.incarnation;
  const snapshot = handle.source(options);
  const isInTree = tree && !table.dupSort && table.incarnation.born < snapshot.sequence;
  const pages = isInTree && TablePages.open(handle.view.tree, snapshot.reader, tree);
  if (!pages) return readBytes(handle, key, options);
  try {
    let stored: Slice | undefined;
    const found = snapshot.get(table, codec.lookupKey(key), undefined, {
      get: (_table, bytes, start, end) => (stored = pages.value(bytes.subarray(start, end))),
    });
    if (!found || codec.isExpired(found)) return undefined;
    noteVersion(codec.versionOf(found));
    const { bytes, end } = found;
    const start = found.start + codec.prefix;
    // The overlay's values are not compressed yet.
    if (inflation && found === stored && isCompressed(bytes, start, end)) {
      return inflate(bytes, start, end, inflation.dictionary);
    }
    return ownCopy(bytes, start, end);
  } finally {
    pages.close();
  }
}
