import { SluiceError } from '../base/errors.js';
import type { Fingerprint } from '../base/fingerprint.js';
import { decodeConfirmation } from '../journal/confirmation.js';
import type { Folder } from '../journal/folder.js';
import { type FrameHeader, FrameKind } from '../journal/frame.js';
import { Stop, withReader } from '../journal/frame-reader.js';
import { RecordBuffer } from '../journal/record.js';
import type { State } from '../journal/state.js';
import type { Meta } from '../tree/pages/data-file.js';

/** A bulk commit itself, and one on either side that may be needed for the free list. */
export const MAX_TREE_COMMITS = 3;

function sameFingerprint(a: Fingerprint, b: Fingerprint | undefined): boolean {
  return a.txnId === b?.txnId && a.digest === b.digest;
}

/** Whether the data file is the one that the state describes, as sluicedb left it. */
export function ownsDataFile(state: State, meta: Meta): boolean {
  const { fingerprint, txnId } = meta;
  if (sameFingerprint(fingerprint, state.tree)) return true;
  if (sameFingerprint(fingerprint, state.replacement)) return true;
  if (!state.committing && !state.leasedUntil) return false;
  // A commit that failed may have changed free pages, and one that was announced may have landed.
  if (txnId === state.tree.txnId) return true;
  const last = state.leasedUntil ?? state.tree.txnId + 1;
  return txnId > state.tree.txnId && txnId <= last && !meta.overlapping;
}

/**
 * A state that allows for bulk commits admits many data files, and the journal says which of them
 * those commits have left. The caller holds the tree lock.
 *
 * @returns `unannounced` if the file may have all or part of a bulk commit whose announcement a power
 *   cut has taken.
 */
export function matchBulkCommits(
  folder: Folder,
  state: State,
  meta: Meta,
): 'same' | 'unannounced' | 'other' {
  if (!state.leasedUntil) return 'same';
  const records = new RecordBuffer();
  // A commit that fails changes free pages, so one number of a commit may have several digests.
  const known = [state.tree];
  let unconfirmed = 0;
  let endsInBulk = false;
  const onFrame = ({ kind }: FrameHeader, start: number): void => {
    if (kind === FrameKind.Announcement) unconfirmed++;
    if (kind === FrameKind.Confirmation) {
      known.push(decodeConfirmation(records.bytes, start));
      unconfirmed = 0;
    }
    endsInBulk = kind === FrameKind.Announcement || kind === FrameKind.Confirmation;
    records.length = start;
  };
  const stop = withReader(folder, state, records, { onFrame }, (reader) => reader.readToEnd());
  // A checkpoint has just replaced the state, and has found the data file to be the right one.
  if (stop === Stop.Checkpointed) return 'same';
  const ahead = meta.txnId - known.reduce((last, { txnId }) => Math.max(last, txnId), 0);
  const announced = unconfirmed * MAX_TREE_COMMITS;
  if (ahead < 0) return 'other';
  const isKnown = known.some((each) => sameFingerprint(meta.fingerprint, each));
  if (unconfirmed === 0 ? isKnown : ahead <= announced) return 'same';
  // Only a bulk commit that follows another may reach the disk before its announcement does.
  return endsInBulk && ahead <= announced + MAX_TREE_COMMITS ? 'unannounced' : 'other';
}

export function dataFileChanged(dataFile: string, folder: string): SluiceError {
  return new SluiceError(
    'SLUICE_DATA_FILE_CHANGED',
    `${dataFile} was replaced, or written by another library, while ${folder} held commits ` +
      'that are not in it. Use repair() to merge the two into a new store, or move that folder ' +
      'away to open the data file without them',
  );
}
