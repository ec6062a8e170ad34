import { sliceOf } from '../base/bytes.js';
import { sleepSync } from '../base/sleep.js';
import { type Changes, fold } from '../checkpoint/changes.js';
import { ownsDataFile } from '../checkpoint/ownership.js';
import { cannotFold, TablePlan } from '../checkpoint/table-plan.js';
import type { TableDefinition } from '../journal/catalog.js';
import type { Folder } from '../journal/folder.js';
import { damaged } from '../journal/format.js';
import { withReader } from '../journal/frame-reader.js';
import { keyEnd, RECORD_HEADER_SIZE, RecordBuffer, recordEnd, REMOVE } from '../journal/record.js';
import { readState, type State } from '../journal/state.js';
import { FairLock } from '../locks/fair-lock.js';
import { readMeta } from '../tree/pages/data-file.js';
import { isDamage } from '../tree/pages/page-file.js';
import { nameToKey } from '../tree/table-record.js';
import type { Tree } from '../tree/tree.js';
import type { Report } from './report.js';

/**
 * Reports what would stop a checkpoint from folding the journal into the tree, and changes nothing.
 * Reads would not show it, since they find those writes in the journal. The root must be sound.
 */
export function checkFoldable(tree: Tree, folder: Folder, report: Report): void {
  const lock = new FairLock(folder, 'checkpoint');
  try {
    lock.acquireSync((milliseconds) => {
      report.pulse();
      sleepSync(milliseconds);
    });
    const state = readState(folder);
    if (!state || !ownsDataFile(state, readMeta(tree.dataFile))) return;
    const records = readJournal(folder, state, report);
    if (records) checkChanges(tree, fold(records, state.catalog), report);
  } finally {
    lock.close();
  }
}

/** Undefined if the journal is damaged, which opening the store reports next. */
function readJournal(folder: Folder, state: State, report: Report): RecordBuffer | undefined {
  const records = new RecordBuffer();
  let unsealed: number;
  try {
    unsealed = withReader(folder, state, records, { onSeal: () => report.pulse() }, (reader) => {
      reader.readToEnd();
      return reader.unsealedNumber;
    });
  } catch (error) {
    if (isDamage(error)) return undefined;
    throw error;
  }
  if (unsealed < (state.committing ?? 0)) {
    const reason = 'it is cut short, and an interrupted checkpoint needs all of it';
    report.add(damaged(folder.segmentPath(unsealed), 0, reason));
  }
  return records;
}

function checkChanges(tree: Tree, changes: Changes, report: Report): void {
  const { bytes, catalog, cleared, records } = changes;
  const plan = new TablePlan(tree, changes);
  for (const { name, error } of plan.mismatches) report.add(error, name);
  for (const { name } of plan.created) {
    if (nameToKey(name as string).length <= tree.maxKeySize) continue;
    report.add(cannotFold(name, 'its name is too long for the data file'), name);
  }
  const names = new Map<string, TableDefinition>();
  for (const table of catalog.tables) {
    if (table.name !== null) names.set(nameToKey(table.name).toString('latin1'), table);
  }
  for (const table of catalog.tables) {
    for (const at of records.get(table.id) ?? []) {
      const end = keyEnd(bytes, at);
      const mayBeName = table.name === null && bytes[end - 1] === 0;
      const named = mayBeName && names.get(bytes.toString('latin1', at + RECORD_HEADER_SIZE, end));
      // A checkpoint leaves out the removal of an entry whose key has since become a name.
      const collides = named && !(bytes[at] === REMOVE && cleared.has(named.id));
      const flaw = collides ? 'a key is the name of a database' : flawOf(tree, table, bytes, at);
      if (!flaw) continue;
      const key = sliceOf(bytes.subarray(at + RECORD_HEADER_SIZE, end));
      report.add(cannotFold(table.name, flaw), table.name, key);
    }
    report.pulse();
  }
}

/** Why the engine would refuse the record. */
function flawOf(
  { maxKeySize }: Tree,
  { layout }: TableDefinition,
  bytes: Buffer,
  at: number,
): string | undefined {
  const valueStart = keyEnd(bytes, at);
  const keySize = valueStart - at - RECORD_HEADER_SIZE;
  if (keySize === 0 || keySize > maxKeySize || (layout.uint32 && keySize !== 4)) {
    return `the data file cannot hold a key of ${keySize} bytes`;
  }
  const sortedSize = (layout.dupSort ? recordEnd(bytes, at) : valueStart) - valueStart;
  if (sortedSize <= maxKeySize) return undefined;
  return `the data file cannot sort a value of ${sortedSize} bytes`;
}
