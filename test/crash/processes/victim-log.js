import assert from 'node:assert/strict';
import { openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { audit, openBank } from './bank.js';

/* A victim keeps its phase and its last acknowledged transfer in a file that outlives it. */

export const CLERKS = [0, 1];
export const PHASES = ['opening', 'writing', 'closing'];

const pathOf = (directory, clerk) => join(directory, `log ${clerk}`);

export const createLog = (directory, clerk) =>
  writeFileSync(pathOf(directory, clerk), new Uint32Array(2));

export function readLog(directory, clerk) {
  const [phase, acknowledged] = new Uint32Array(
    Uint8Array.from(readFileSync(pathOf(directory, clerk))).buffer,
  );
  return { phase: PHASES[phase], acknowledged };
}

export function logWriter(directory, clerk) {
  const fd = openSync(pathOf(directory, clerk), 'r+');
  return {
    phase: (name) => writeSync(fd, Uint32Array.of(PHASES.indexOf(name)), 0, 4, 0),
    acknowledge: (number) => writeSync(fd, Uint32Array.of(number), 0, 4, 4),
  };
}

/** Checks that the store is whole, and has every transfer that was acknowledged. */
export async function checkAgainstLogs(directory) {
  const bank = openBank(join(directory, 'store'));
  try {
    const counts = audit(bank);
    for (const clerk of CLERKS) {
      const { acknowledged } = readLog(directory, clerk);
      assert.ok((counts[clerk] ?? 0) >= acknowledged, `clerk ${clerk} lost a transfer`);
    }
  } finally {
    await bank.db.close();
  }
}
