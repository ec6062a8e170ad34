export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

export function summarize(values) {
  return { median: median(values), min: Math.min(...values), max: Math.max(...values) };
}

export function formatNumber(value) {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function formatRatio(ratio) {
  return `${formatNumber(ratio)}×`;
}

export function formatSpread({ min, max }) {
  return `${formatNumber(min)}–${formatNumber(max)}`;
}
