import type { ByteRange } from '../../../base/byte-range.js';
import type { TablePages } from '../../table-pages.js';
import type { SampledSum } from './sampling.js';
import { type Amount, type Scale, TreeSample } from './tree-sample.js';

/** How many leaves the first sample has, and the last. Each has four times those of the one before. */
const FIRST_SIZE = 64;
const LAST_SIZE = 16_384;
/** The share of the answer that one source of error may have. Several must add up to less than 25%. */
const TOLERANCE = 0.05;

/**
 * What the tree has in a range. It takes larger samples until one is good enough, which for even
 * data is the first.
 *
 * @param known What the overlay adds. An error matters in proportion to the whole answer.
 */
export function estimateTree(
  pages: TablePages,
  scale: Scale,
  range: ByteRange,
  known: Amount,
): Amount {
  for (let size = FIRST_SIZE; ; size *= 4) {
    const sample = new TreeSample(pages, scale, range, size);
    const { listed, hidden } = sample;
    if (sample.isExact) return listed;
    const share = shareOfSkipped(sample);
    const gaps = gapsOf(sample, pages);
    const isGood = (measure: keyof Amount, { variance }: SampledSum): boolean => {
      const { missing, chance } = gaps[measure];
      const error = Math.max(
        Math.sqrt(variance),
        // Between two hidden entries of the sample there may be a run of listed ones.
        hidden[measure] / size,
        // What makes the table uneven elsewhere may have escaped the sample in the range.
        share * Math.max(chance, Math.abs(missing) / 2),
        share > 0 && missing > 3 * chance ? missing / 2 : 0,
      );
      return error <= TOLERANCE * (listed[measure] + known[measure]);
    };
    if (isGood('count', sample.counts) && isGood('bytes', sample.sizes)) return listed;
    if (size === LAST_SIZE) return withShareOfGaps(sample, gaps, share);
  }
}

/** How much less a sample shows than the table has in all, and the standard error of that. */
interface Gap {
  missing: number;
  chance: number;
}

/**
 * A few very large values, or dupSort keys with very many, escape a sample. The table's totals
 * show that they exist, though not where.
 */
function gapsOf(
  { inside, outside }: TreeSample,
  { record, file }: TablePages,
): Record<keyof Amount, Gap> {
  const gap = (total: number, sum: 'entries' | 'overflowBytes'): Gap => ({
    missing: total - inside[sum].total - outside[sum].total,
    chance: Math.sqrt(inside[sum].variance + outside[sum].variance),
  });
  return {
    count: gap(record.entries, 'entries'),
    bytes: gap(record.overflowPages * file.pageSize, 'overflowBytes'),
  };
}

/** Which part of the leaves that were not read lies in the range. */
function shareOfSkipped({ inside, outside }: TreeSample): number {
  return inside.skipped && inside.skipped / (inside.skipped + outside.skipped);
}

/** What even the last sample did not find is taken to be spread evenly over the leaves that it skipped. */
function withShareOfGaps(
  { listed, hidden }: TreeSample,
  gaps: Record<keyof Amount, Gap>,
  share: number,
): Amount {
  if (listed.count === 0) return listed;
  const listedShare = (share * listed.count) / (listed.count + hidden.count);
  const [count, bytes] = [gaps.count, gaps.bytes].map(
    ({ missing }) => listedShare * Math.max(missing, 0),
  );
  return {
    count: listed.count + count,
    bytes: listed.bytes + bytes + (count * listed.bytes) / listed.count,
  };
}
