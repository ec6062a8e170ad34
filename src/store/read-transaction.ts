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
  /** The last commit that it shows. With `history`, `watch` can go on `after` it. */
  readonly txnId: number;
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

const abandoned = new FinalizationRegistry<TreeReader>((reader) => reader.unpin());

class HeldSnapshot implements ReadTransaction {
  readonly #state: Held;
  #txnId: number | undefined;
  readonly #sequence: number;
  /** Most transactions end within their turn, and so never pay for the registry. */
  readonly #outliveTurn: () => void;

  constructor(view: View) {
    const snapshot = view.snapshot();
    const { reader } = snapshot;
    reader.pin();
    this.#sequence = snapshot.sequence;
    this.#txnId = view.journal?.txnId;
    this.#state = { view, snapshot, incarnations: view.tables.incarnations, users: 1 };
    view.atTurnEnd.add((this.#outliveTurn = () => abandoned.register(this, reader, this)));
  }

  static stateOf(transaction: unknown): Held | undefined {
    return typeof transaction === 'object' && transaction && #state in transaction
      ? transaction.#state
      : undefined;
  }

  get txnId(): number {
    const { view } = this.#state;
    const { journal } = view;
    // After a power cut, the number of a commit that was not flushed would stand for another.
    if (view.tables.store.history && journal && journal.flusher.durable < this.#sequence - 1)
      journal.flusher.flushSync();
    return (this.#txnId ??= view.tree.stats(undefined).lastTxnId);
  }

  get refCount(): number {
    return this.#state.users;
  }

  get isDone(): boolean {
    return this.#state.snapshot?.reader.ended ?? true;
  }

  use(): void {
    this.renew();
    this.#state.users++;
  }

  done(): void {
    if (--this.#state.users <= 0) this.abort();
  }

  abort(): void {
    const state = this.#state;
    state.users = 0;
    if (!state.view.atTurnEnd.delete(this.#outliveTurn)) abandoned.unregister(this);
    state.snapshot?.reader.unpin();
    state.snapshot = undefined;
  }

  commit(): void {
    this.abort();
  }

  renew(): void {
    running(this.#state);
  }

  [Symbol.dispose](): void {
    this.done();
  }
}

export function beginReadTransaction(view: View): ReadTransaction {
  return new HeldSnapshot(view);
}

/** Throws if the snapshot can no longer show the table as it was. */
export function snapshotOf(transaction: Transaction, view: View, table: Table): Snapshot {
  const state = HeldSnapshot.stateOf(transaction);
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

/** Whether the table was there, and as an index complete, when the snapshot was taken. */
export function knowsTable(transaction: Transaction, table: Table): boolean {
  return HeldSnapshot.stateOf(transaction)?.incarnations.get(table) === table.incarnation;
}

export function restarted(table: Table): SluiceError {
  const message = `The snapshot is older than the present settings of ${table.title}`;
  return new SluiceError('SLUICE_SNAPSHOT_ENDED', message);
}

function running({ snapshot }: Held): Snapshot {
  if (!snapshot) throw new SluiceError('SLUICE_SNAPSHOT_ENDED', 'The read transaction is done');
  snapshot.reader.check();
  return snapshot;
}
