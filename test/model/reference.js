import { compareKeys } from 'ordered-binary';

const startsWith = (key, prefix) => {
  const parts = [key].flat();
  if (Array.isArray(prefix)) return prefix.every((p, i) => p === parts[i]);
  return typeof parts[0] === 'string' && parts[0].startsWith(prefix);
};

function within(item, { start, end, prefix, reverse, exclusiveStart, inclusiveEnd }) {
  const order = (bound) => compareKeys(item, bound) * (reverse ? -1 : 1);
  return (
    (start === undefined || order(start) >= (exclusiveStart ? 1 : 0)) &&
    (end === undefined || order(end) <= (inclusiveEnd ? 0 : -1)) &&
    (prefix === undefined || startsWith(item, prefix))
  );
}

/** What one database should hold: a sorted array that is never changed in place. */
export class Reference {
  constructor({ dupSort = false, indexes = {} }, entries = []) {
    this.indexes = indexes;
    this.dupSort = dupSort;
    this.entries = entries;
  }

  copy() {
    return new Reference(this, this.entries);
  }

  get live() {
    return this.entries.filter(({ expires }) => !(expires <= Date.now()));
  }

  find(key) {
    return this.live.find((entry) => compareKeys(entry.key, key) === 0);
  }

  put(entry) {
    this.remove(entry.key, entry.value);
    this.entries = [...this.entries, entry].sort(
      (a, b) => compareKeys(a.key, b.key) || compareKeys(a.value, b.value),
    );
  }

  /** Returns whether anything was there. */
  remove(key, value) {
    const matches = (entry) =>
      compareKeys(entry.key, key) === 0 &&
      (!this.dupSort || value === undefined || entry.value === value);
    const found = this.live.some(matches);
    this.entries = this.entries.filter((entry) => !matches(entry));
    return found;
  }

  /** Without `offset` and `limit`. */
  range(options) {
    const found = this.live.filter(({ key }) => within(key, options));
    return options.reverse ? found.reverse() : found;
  }

  /** Like `range`, for an index whose fields are at the top of a value. */
  indexRange(name, options) {
    const { field } = this.indexes[name];
    const keysOf = (value) => {
      const [first, ...rest] = [field].flat().map((part) => value[part]);
      if ([first, ...rest].includes(undefined)) return [];
      return [...new Set([first].flat())].map((key) => (rest.length > 0 ? [key, ...rest] : key));
    };
    const found = this.live
      .flatMap(({ key, value }) => keysOf(value).map((indexKey) => ({ key, value, indexKey })))
      .filter(({ indexKey }) => within(indexKey, options))
      .sort((a, b) => compareKeys(a.indexKey, b.indexKey));
    return options.reverse ? found.reverse() : found;
  }

  /** The entry of the range that follows `last`, which need not be there any more. */
  after(last, options) {
    const order = ({ key, value }) =>
      compareKeys(key, last.key) || (this.dupSort ? compareKeys(value, last.value) : 0);
    const direction = options.reverse ? -1 : 1;
    return this.range(options).find((entry) => !last || order(entry) * direction > 0);
  }

  /** Whether a put with this option takes effect. */
  allows(flag, key, value) {
    if (flag === 'noOverwrite') return !this.find(key);
    if (flag === 'append') return this.range({ start: key }).length === 0;
    if (flag === 'appendDup') return this.values(key, { start: value }).length === 0;
    return !this.values(key, {}).includes(value);
  }

  values(key, options) {
    const found = this.range({ start: key, end: key, inclusiveEnd: true }).map((e) => e.value);
    return (options.reverse ? found.reverse() : found).filter((value) => within(value, options));
  }
}

export const page = (items, { offset = 0, limit = Infinity }) =>
  items.slice(offset, offset + limit);
