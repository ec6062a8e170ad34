import { BASELINE, SUBJECT } from '../peers/index.js';
import { formatNumber, formatRatio, formatSpread } from './statistics.js';

function table(header, lines) {
  return [header, header.map(() => '---'), ...lines]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

function cell(figure) {
  return figure ? `${formatNumber(figure.median)} (${formatSpread(figure)})` : '';
}

function ratioCell(ratio) {
  return Number.isNaN(ratio) ? '' : formatRatio(ratio);
}

/** The headings under which the groups of workloads stand. Any other group is with the last. */
const SECTIONS = [
  ['An unchanged program', ['everyday']],
  ['Equal durability', ['default']],
  ['Equal durability, at 10M records', ['10m']],
  ['Features that lmdb-js does not have', []],
];

const unitOf = ({ unit, lowerIsBetter }) => (lowerIsBetter ? `${unit} ↓` : unit);

function baselineTable(rows) {
  const lines = rows
    .filter(({ figures }) => BASELINE in figures)
    .map((row) => [
      row.title,
      unitOf(row),
      cell(row.figures[SUBJECT]),
      cell(row.figures[BASELINE]),
      ratioCell(row.ratio),
    ]);
  return lines.length > 0 ? table(['workload', 'unit', SUBJECT, BASELINE, 'ratio'], lines) : [];
}

function otherPeersTable(rows) {
  const lines = rows.flatMap((row) => {
    const { [SUBJECT]: own, [BASELINE]: baseline, ...others } = row.figures;
    const start = [row.title, unitOf(row), cell(own)];
    if (!baseline && Object.keys(others).length === 0) return [[...start, '', '', '']];
    return Object.entries(others).map(([peer, figure]) => [
      ...start,
      peer,
      cell(figure),
      ratioCell(own?.median / figure.median),
    ]);
  });
  return lines.length > 0
    ? table(['workload', 'unit', SUBJECT, 'peer', 'its figure', 'ratio'], lines)
    : [];
}

function sections(rows) {
  const sectionOf = ({ workload }) =>
    SECTIONS.find(([, groups]) => groups.includes(workload.group)) ?? SECTIONS.at(-1);
  return SECTIONS.flatMap((section) => {
    const own = rows.filter((row) => sectionOf(row) === section);
    return own.length > 0
      ? [`### ${section[0]}`, baselineTable(own), otherPeersTable(own)].flat()
      : [];
  });
}

/** Saved workloads may come from different runs: a fact that differs names its workloads. */
function setupList(results) {
  const entries = Object.entries(results);
  return Object.keys(entries[0][1].setup)
    .map((fact) => {
      const workloads = new Map();
      for (const [name, { setup }] of entries) {
        workloads.set(setup[fact], [...(workloads.get(setup[fact]) ?? []), name]);
      }
      const [[usual], ...others] = [...workloads].sort((a, b) => b[1].length - a[1].length);
      const exceptions = others.map(([value, names]) => `; for ${names.join(', ')}: ${value}`);
      return `- ${fact}: ${usual}${exceptions.join('')}`;
    })
    .join('\n');
}

function replaceBetweenMarkers(page, name, content) {
  const opening = `<!-- ${name}:start -->`;
  const start = page.indexOf(opening);
  const end = page.indexOf(`<!-- ${name}:end -->`, start);
  if (start < 0 || end < 0) throw new Error(`docs/benchmarks.md has lost its "${name}" markers.`);
  return `${page.slice(0, start + opening.length)}\n\n${content}\n\n${page.slice(end)}`;
}

export function updatePage(page, rows, results) {
  const figures = [
    `![Each workload's ratio to ${BASELINE}, as in the tables below](benchmarks.svg)`,
    ...sections(rows),
  ];
  const withFigures = replaceBetweenMarkers(page, 'results', figures.join('\n\n'));
  return replaceBetweenMarkers(withFigures, 'setup', setupList(results));
}
