// Turns samples into the rows that the tables and the chart share, and judges the goals.
import { BASELINE, PEERS, SUBJECT } from '../peers/index.js';
import { BEST_PEER } from '../workloads/goals.js';
import { WORKLOADS } from '../workloads/index.js';
import { formatRatio, summarize } from './statistics.js';

export function describeGoal({ bound, limit, peer, workload }, unit) {
  const sign = bound === 'min' ? '≥' : '≤';
  if (workload) return `${sign} ${limit}× its figure in ${workload}`;
  return peer ? `${sign} ${limit}× ${peer}` : `${sign} ${limit} ${unit}`;
}

function figuresOf(result, key) {
  return Object.fromEntries(
    Object.entries(result?.samples ?? {}).map(([peer, samples]) => [
      peer,
      summarize(samples.map((sample) => sample[key])),
    ]),
  );
}

/** What a goal divides sluicedb's median by. NaN if any part of that was not measured. */
function divisor(goal, { workload, key, figures }, results) {
  if (goal.workload) return figuresOf(results[goal.workload], key)[SUBJECT]?.median ?? NaN;
  if (!goal.peer) return 1;
  const rivals = workload.peers.filter((peer) => peer !== SUBJECT && !PEERS[peer].writeOnly);
  const peers = goal.peer === BEST_PEER ? rivals : [goal.peer];
  return Math.max(...peers.map((peer) => figures[peer]?.median ?? NaN));
}

function judge(goal, row, results) {
  const value = row.figures[SUBJECT]?.median / divisor(goal, row, results);
  const text = describeGoal(goal, row.unit);
  if (Number.isNaN(value)) return { ...goal, text, verdict: 'not measured' };
  const isMet = goal.bound === 'min' ? value >= goal.limit : value <= goal.limit;
  const ratio = goal.peer || goal.workload ? formatRatio(value) : undefined;
  return { ...goal, text, value, ratio, verdict: isMet ? 'met' : 'missed' };
}

/** One row for each metric of each measured workload. */
export function toRows(results) {
  return WORKLOADS.filter(({ name }) => name in results).flatMap((workload) =>
    Object.entries(workload.metrics).map(([key, { label, goals = [], ...metric }]) => {
      const figures = figuresOf(results[workload.name], key);
      const row = { ...metric, workload, key, label, figures };
      return {
        ...row,
        title: label ? `${workload.title}: ${label}` : workload.title,
        ratio: figures[SUBJECT]?.median / figures[BASELINE]?.median,
        goals: goals.map((goal) => judge(goal, row, results)),
      };
    }),
  );
}

export function describeVerdict({ text, verdict, ratio }, emphasize) {
  return `${text}: ${verdict === 'missed' ? emphasize(verdict) : verdict}${ratio ? ` (${ratio})` : ''}`;
}

export function countGoals(rows) {
  const judged = rows.flatMap((row) => row.goals).filter((goal) => goal.value !== undefined);
  const met = judged.filter((goal) => goal.verdict === 'met');
  return `Goals met: ${met.length} of the ${judged.length} measured.`;
}
