import { SUBJECT } from '../peers/index.js';
import { WORKLOADS } from '../workloads/index.js';
import { countGoals, describeGoal, describeVerdict, toRows } from './rows.js';
import { formatNumber, formatRatio, formatSpread } from './statistics.js';

function align(lines, rightAligned = []) {
  const widths = lines[0].map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  const pad = (cell, column) =>
    rightAligned.includes(column) ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return lines.map((line) => line.map(pad).join('  ').trimEnd()).join('\n');
}

export function workloadTable() {
  const lines = WORKLOADS.flatMap(({ name, group, title, peers, metrics }) => {
    const goals = Object.values(metrics).flatMap(({ goals = [], unit }) =>
      goals.map((goal) => describeGoal(goal, unit)),
    );
    return [
      [name, group, title],
      ['', '', `  peers: ${peers.join(', ')}`],
      ['', '', `  goals: ${goals.join('; ') || 'none'}`],
    ];
  });
  return align([['workload', 'group', ''], ...lines]);
}

function rowLines({ workload, label, unit, figures, goals }) {
  const peers = Object.entries(figures);
  return Array.from({ length: Math.max(peers.length, goals.length) }, (_, line) => {
    const [peer, figure] = peers[line] ?? [];
    const hasRatio = figure && peer !== SUBJECT && SUBJECT in figures;
    return [
      line > 0 ? '' : [workload.name, label].filter(Boolean).join(': '),
      peer ?? '',
      figure ? formatNumber(figure.median) : '',
      figure ? unit : '',
      figure ? formatSpread(figure) : '',
      hasRatio ? formatRatio(figures[SUBJECT].median / figure.median) : '',
      goals[line] ? describeVerdict(goals[line], (word) => word.toUpperCase()) : '',
    ];
  });
}

export function resultTable(results) {
  const rows = toRows(results);
  const header = ['workload', 'peer', 'median', '', 'min–max', 'ratio', 'goal'];
  const numeric = [header.indexOf('median'), header.indexOf('ratio')];
  const table = align([header, ...rows.flatMap(rowLines)], numeric);
  return `${table}\n\nA ratio is ${SUBJECT}'s median over that peer's. ${countGoals(rows)}`;
}
