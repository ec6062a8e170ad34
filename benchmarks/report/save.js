import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { WORKLOADS } from '../workloads/index.js';
import { drawChart } from './chart.js';
import { updatePage } from './markdown.js';
import { toRows } from './rows.js';

const RESULTS = new URL('../results.json', import.meta.url);
const PAGE = new URL('../../docs/benchmarks.md', import.meta.url);
const CHART = new URL('../../docs/benchmarks.svg', import.meta.url);

async function writeFormatted(file, content) {
  const prettier = await import('prettier');
  const filepath = fileURLToPath(file);
  const options = await prettier.resolveConfig(filepath);
  writeFileSync(file, await prettier.format(content, { ...options, filepath }));
}

/** A workload is replaced whole, so that a ratio to a peer never mixes two runs. */
export async function saveResults(fresh) {
  const saved = existsSync(RESULTS) ? JSON.parse(readFileSync(RESULTS, 'utf8')) : {};
  const merged = { ...saved, ...fresh };
  const results = Object.fromEntries(
    WORKLOADS.filter(({ name }) => name in merged).map(({ name }) => [name, merged[name]]),
  );
  await writeFormatted(RESULTS, JSON.stringify(results));
  const rows = toRows(results);
  await writeFormatted(PAGE, updatePage(readFileSync(PAGE, 'utf8'), rows, results));
  writeFileSync(CHART, drawChart(rows));
}
