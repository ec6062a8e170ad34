import { BASELINE, SUBJECT } from '../peers/index.js';
import { countGoals, describeVerdict } from './rows.js';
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

function mainTable(rows) {
  return table(
    ['workload', 'unit', SUBJECT, BASELINE, 'ratio', 'goal'],
    rows.map(({ title, unit, lowerIsBetter, figures, ratio, goals }) => [
      title,
      lowerIsBetter ? `${unit} ↓` : unit,
      cell(figures[SUBJECT]),
      cell(figures[BASELINE]),
      ratioCell(ratio),
      goals.map((goal) => describeVerdict(goal, (word) => `**${word}**`)).join('<br>'),
    ]),
  );
}

function otherPeersTable(rows) {
  const lines = rows.flatMap(({ title, unit, figures }) =>
    Object.entries(figures)
      .filter(([peer]) => peer !== SUBJECT && peer !== BASELINE)
      .map(([peer, figure]) => {
        const ratio = figures[SUBJECT]?.median / figure.median;
        return [title, unit, peer, cell(figure), ratioCell(ratio)];
      }),
  );
  if (lines.length === 0) return '';
  return table(['workload', 'unit', 'peer', 'its figure', `${SUBJECT}'s ratio to it`], lines);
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
    `![Each workload's ratio to ${BASELINE}, as in the table below](benchmarks.svg)`,
    countGoals(rows),
    mainTable(rows),
    otherPeersTable(rows),
  ];
  const withFigures = replaceBetweenMarkers(page, 'results', figures.join('\n\n'));
  return replaceBetweenMarkers(withFigures, 'setup', setupList(results));
}
