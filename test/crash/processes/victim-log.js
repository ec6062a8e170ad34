import { openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';

/* A victim keeps its phase and its last acknowledged transfer in a file that outlives it. */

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
