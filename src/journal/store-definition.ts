import { SluiceError } from '../base/errors.js';

/** What is recorded for a whole store. A CONFIGURE record replaces all of it. */
export interface StoreDefinition {
  history?: HistoryDefinition;
  lineage?: Lineage;
}

export interface HistoryDefinition {
  /** Null for no bound. */
  maxBytes: number | null;
  maxAge: number | null;
  /** History begins after this commit, with the frame of this sequence. */
  from: { txnId: number; sequence: number };
}

/** A store's place among the copies that replication keeps equal. */
export interface Lineage {
  /** The same in all of them. */
  id: string;
  /** Counts the primaries. */
  epoch: number;
  /** Only a primary takes writes. A superseded store was the primary of an earlier epoch. */
  role: 'primary' | 'replica' | 'superseded';
  /** Another library has written this replica, so that only a snapshot can make it a copy again. */
  diverged?: boolean;
  /** A little JSON that the replicator keeps for itself. */
  note?: unknown;
}

/** Why a store with this definition takes no writes, if it does not. */
export function refusalOf({ lineage }: StoreDefinition): SluiceError | undefined {
  if (!lineage || lineage.role === 'primary') return undefined;
  if (lineage.role === 'replica') {
    return new SluiceError('SLUICE_READ_ONLY', 'The store is a replica: write to its primary');
  }
  const message = 'The store takes no more writes: a replica has been promoted in its place';
  return new SluiceError('SLUICE_SUPERSEDED', message);
}

/** For a store whose history starts anew, because what came before it is not known or not there. */
export function withHistoryFrom(
  store: StoreDefinition,
  from: HistoryDefinition['from'],
): StoreDefinition {
  return { ...store, history: store.history && { ...store.history, from } };
}

/** A copy that holds the commits up to `txnId` keeps history from there on, and is nobody's replica. */
export function definitionOfCopy(
  store: StoreDefinition | undefined,
  txnId: number,
): StoreDefinition | undefined {
  return store?.history && withHistoryFrom({ history: store.history }, { txnId, sequence: 1 });
}
