import { SluiceError } from '../base/errors.js';
import type { Fingerprint } from '../base/fingerprint.js';
import type { State } from '../journal/state.js';
import type { Meta } from '../tree/pages/data-file.js';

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

export function dataFileChanged(dataFile: string, folder: string): SluiceError {
  return new SluiceError(
    'SLUICE_DATA_FILE_CHANGED',
    `${dataFile} was replaced, or written by another library, while ${folder} held commits ` +
      'that are not in it. Use repair() to merge the two into a new store, or move that folder ' +
      'away to open the data file without them',
  );
}
