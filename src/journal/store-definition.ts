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
