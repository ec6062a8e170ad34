/*
 * A workload whose commits overlap. The store overlaps them when its callers' work outlasts a flush,
 * so here the clock that it reads moves only when a caller works.
 */
import { performance } from 'node:perf_hooks';
import { vi } from 'vitest';
import { idOf } from './workload.js';

/** Enough for two halves that are each worth a commit. */
const CALLERS = 32;
const HOUR = 3_600_000;

/** Has each caller await `rounds` conditional puts. Returns how often the commits overlapped. */
export async function runConvoys(life, db, rounds, random) {
  const reached = { appendsDuringFlush: 0, commitsToldInHalves: 0 };
  let clock = 0;
  let appends = 0;
  /** The model after the commit that the next put joins. It is complete once that is appended. */
  let next;
  /** By commit: how many appends there had been when its callers were told. */
  const toldAt = new Map();

  life.fault = (kind, name) => {
    if (kind !== 'write' || !name.endsWith('.segment')) return;
    appends++;
    if (next && life.disk.flushesRunning > 0) reached.appendsDuringFlush++;
    next = undefined;
  };

  async function put(key) {
    clock += HOUR;
    const value = random.bytes(1 + random.below(40)).toString('hex');
    const stored = db.put(key, value, { noOverwrite: true });
    if (!next) {
      const last = life.allowed.at(-1);
      next = { ...last, entries: { ...last.entries }, mark: value };
      life.allowed = [...life.allowed, next];
    }
    const commit = next;
    commit.entries[idOf('root', key, value)] = 0;
    await stored;
    life.acknowledge(commit);
    toldAt.set(commit, (toldAt.get(commit) ?? new Set()).add(appends));
  }

  const name = random.bytes(4).toString('hex');
  const now = vi.spyOn(performance, 'now').mockImplementation(() => clock);
  try {
    await Promise.all(
      Array.from({ length: CALLERS }, async (_, caller) => {
        for (let round = 0; round < rounds; round++) await put(`${name}/${caller}/${round}`);
      }),
    );
  } finally {
    now.mockRestore();
    life.fault = () => {};
  }
  reached.commitsToldInHalves = [...toldAt.values()].filter(({ size }) => size > 1).length;
  return reached;
}
