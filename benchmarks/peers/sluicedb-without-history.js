import * as sluicedb from './sluicedb.js';

export const { open } = sluicedb;

export function openStore(directory, options) {
  return sluicedb.openStore(directory, { ...options, history: undefined });
}
