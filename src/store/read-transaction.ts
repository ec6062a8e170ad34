import { SluiceError } from '../base/errors.js';
import { invalidArgument } from '../options/checks.js';
import type { Transaction } from '../options/types.js';
import type { TreeReader } from '../tree/tree-reader.js';
import type { Snapshot } from '../view/snapshot.js';
import type { Incarnation, Table } from '../view/table.js';
import type { View } from '../view/view.js';

interface Held {
  view: View;
  /** Undefined once it has ended. */
  snapshot: Snapshot | undefined;
  /** What each table was when the snapshot was taken. */
  incarnations: ReadonlyMap<Table, Incarnation>;
  users: number;
}

/** A read transaction, with the members that lmdb-js's has and does not document. */
export interface ReadTransaction extends Transaction, Disposable {
  /** Adds a user. It then takes one more call of `done` to end it. */
  use(): void;
  /** How many calls of `done` it takes to end it. */
  readonly refCount: number;
  readonly isDone: boolean;
  /** Ends it, however many users it has. */
  abort(): void;
  /** The same as {@link abort}: there is nothing to write. */
  commit(): void;
  /** Does nothing to one that is running, and is refused once it has ended. */
  renew(): void;
}

const held = new WeakMap<Transaction, Held>();
const abandoned = new FinalizationRegistry<TreeReader>((reader) => reader.unpin());

class HeldSnapshot implements ReadTransaction {
  get refCount(): number {
    return stateOf(this).users;
  }

  get isDone(): boolean {
    return stateOf(this).snapshot?.reader.ended ?? true;
  }

  use(): void {
    this.renew();
    stateOf(this).users++;
  }

  done(): void {
    if (--stateOf(this).users <= 0) this.abort();
  }

  abort(): void {
    const state = stateOf(this);
    state.users = 0;
    abandoned.unregister(this);
    state.snapshot?.reader.unpin();
    state.snapshot = undefined;
  }

  commit(): void {
    this.abort();
  }

  renew(): void {
    running(stateOf(this));
  }

  [Symbol.dispose](): void {
    this.done();
  }
}

export function beginReadTransaction(view: View): ReadTransaction {
  const transaction = new HeldSnapshot();
  const snapshot = view.snapshot();
  snapshot.reader.pin();
  held.set(transaction, { view, snapshot, incarnations: view.tables.incarnations, users: 1 });
  abandoned.register(transaction, snapshot.reader, transaction);
  return transaction;
}

/** Throws if the snapshot can no longer show the table as it was. */
export function snapshotOf(transaction: Transaction, view: View, table: Table): Snapshot {
  const state = held.get(transaction);
  if (state?.view !== view) {
    throw invalidArgument(
      'transaction',
      "the result of this store's useReadTransaction",
      transaction,
    );
  }
  const snapshot = running(state);
  const seen = state.incarnations.get(table);
  if (seen && seen !== table.incarnation && !snapshot.isEmpty(table, seen)) throw restarted(table);
  return snapshot;
}

export function restarted(table: Table): SluiceError {
  const message = `The snapshot is older than the present settings of ${table.title}`;
  return new SluiceError('SLUICE_SNAPSHOT_ENDED', message);
}

function stateOf(transaction: Transaction): Held {
  return held.get(transaction) as Held;
}

function running({ snapshot }: Held): Snapshot {
  if (!snapshot) throw new SluiceError('SLUICE_SNAPSHOT_ENDED', 'The read transaction is done');
  snapshot.reader.check();
  return snapshot;
}
