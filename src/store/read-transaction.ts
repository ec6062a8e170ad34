import { SluiceError } from '../base/errors.js';
import { invalidArgument } from '../options/checks.js';
import type { Transaction } from '../options/types.js';
import type { TreeReader } from '../tree/tree-reader.js';
import type { Snapshot } from '../view/snapshot.js';
import type { View } from '../view/view.js';

const held = new WeakMap<Transaction, { view: View; snapshot: Snapshot | undefined }>();
const abandoned = new FinalizationRegistry<TreeReader>((reader) => reader.unpin());

class ReadTransaction implements Transaction {
  done(): void {
    const state = held.get(this);
    if (!state?.snapshot) return;
    abandoned.unregister(this);
    state.snapshot.reader.unpin();
    state.snapshot = undefined;
  }

  [Symbol.dispose](): void {
    this.done();
  }
}

export function beginReadTransaction(view: View): Transaction & Disposable {
  const transaction = new ReadTransaction();
  const snapshot = view.snapshot();
  snapshot.reader.pin();
  held.set(transaction, { view, snapshot });
  abandoned.register(transaction, snapshot.reader, transaction);
  return transaction;
}

export function snapshotOf(transaction: Transaction, view: View): Snapshot {
  const state = held.get(transaction);
  if (state?.view !== view) {
    throw invalidArgument(
      'transaction',
      "the result of this store's useReadTransaction",
      transaction,
    );
  }
  if (!state.snapshot)
    throw new SluiceError('SLUICE_SNAPSHOT_ENDED', 'The read transaction is done');
  state.snapshot.reader.check();
  return state.snapshot;
}
