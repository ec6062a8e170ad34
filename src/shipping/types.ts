/*
 * The store's side of replication: it turns commits and snapshots into opaque bytes and back, and
 * knows no network. The bytes carry a checksum, and those of an encrypted store are encrypted.
 * Bytes that fail either check are refused with SLUICE_DAMAGED or SLUICE_WRONG_ENCRYPTION_KEY.
 */
import type { RootDatabase } from '../api/database.js';
import type { Lineage } from '../journal/store-definition.js';
import type { RootDatabaseOptions } from '../options/types.js';

export type { Lineage };

/** One or more whole commits in a row. */
export interface Shipment {
  /** The commit before the first. */
  previous: number;
  /** The last commit, and when it was made, in milliseconds since the epoch. */
  txnId: number;
  time: number;
  /** Tells the last commit from any other with its number. It holds for this store alone. */
  digest: number;
  bytes: Uint8Array;
}

/** The whole store as of one durable commit. */
export interface ShippedSnapshot {
  txnId: number;
  time: number;
  /** As for a shipment, or 0 if that commit is not in history. */
  digest: number;
  /**
   * Read once. The bytes may be cut up in any other way on their way. It throws
   * SLUICE_SNAPSHOT_ENDED if a table that it has yet to finish is dropped or given other settings.
   */
  chunks: AsyncIterable<Uint8Array>;
  /** Frees the snapshot, whether or not it was read. */
  done(): void;
}

/** Commits that are later than either bound are left out. */
export interface Until {
  txnId?: number;
  time?: number;
}

export interface ApplyOptions {
  until?: Until;
  /** Runs under the writer lock before anything is stored, and may throw. */
  guard?: (lineage: Lineage | undefined) => void;
}

/** One open store. Every member throws SLUICE_CLOSED once its database is closed. */
export interface Port {
  /** The last commit that reads can see. */
  readonly txnId: number;
  /** Undefined for a store that has never been published, and for a backup or repaired copy. */
  readonly lineage: Lineage | undefined;
  readonly hasHistory: boolean;
  readonly isEncrypted: boolean;
  /** False for an opener with `readOnly`, which can neither record, take a snapshot nor apply. */
  readonly isWritable: boolean;
  /** Calls `listener` once, when the database closes. Returns a function that cancels. */
  whenClosed(listener: () => void): () => void;
  /**
   * Durably replaces the lineage, for all openers. `change` runs under the writer lock, so `txnId`
   * stands still meanwhile, and it may throw. Undefined makes the store an ordinary one.
   *
   * @param leapTo For a store that starts to take writes of its own. The change is then an empty
   *   commit with this number, far ahead, so that no number stands for two commits, and history
   *   refuses the position of one that was lost.
   */
  record(
    change: (lineage: Lineage | undefined) => Lineage | undefined,
    leapTo?: number,
  ): Promise<void>;
  /**
   * The durable commits after `after`, from history and then as they are made. It ends only when
   * the database closes or the signal aborts, and throws SLUICE_HISTORY_GONE if it cannot go on
   * without a gap. A shipment has up to about `size` bytes, but one commit is never split.
   */
  commits(after: number, size: number, signal: AbortSignal): AsyncIterable<Shipment>;
  /** `commits` can go on from its `txnId`. To make that so, it may first add an empty commit. */
  snapshot(): Promise<ShippedSnapshot>;
  /**
   * For a replica. It skips the commits that the store has, stores each of the others whole, and
   * resolves once they are durable: with false if `until` left one out. It rejects with
   * SLUICE_STREAM_GAP unless one of them follows the store's last. Calls take turns.
   */
  apply(shipments: Uint8Array[], options?: ApplyOptions): Promise<boolean>;
  /**
   * For a replica that cannot go on by commits: makes it equal to a snapshot, and gives it `lineage`,
   * in one commit that holds the difference. The snapshot may be older than the replica. It rejects
   * with SLUICE_COMMIT_TOO_LARGE, having changed nothing, if the difference does not fit.
   */
  resync(chunks: AsyncIterable<Uint8Array>, lineage: Lineage): Promise<void>;
}

export interface Shipping {
  /** Any database of the store will do. Throws SLUICE_INVALID_ARGUMENT for anything else. */
  portOf(database: unknown): Port;
  /** Whether `open` would find a data file. */
  exists(path: string, options: RootDatabaseOptions): boolean;
  /**
   * Makes a store from a snapshot, in bounded memory, and opens it with `options`. It appears whole
   * or not at all, and has the history settings of its source. Rejects with SLUICE_ALREADY_EXISTS.
   *
   * @param onMade Is called once the store is there. It stays if `options` then fail to open it.
   */
  create(
    path: string,
    options: RootDatabaseOptions,
    chunks: AsyncIterable<Uint8Array>,
    lineage: Lineage,
    onMade?: () => void,
  ): Promise<RootDatabase>;
}
