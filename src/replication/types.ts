/* What users of `sluicedb/nats` see. It names no type of the NATS clients, which may not be installed. */
import type { Key, RootDatabase, RootDatabaseOptions, SluiceError } from '../index.js';

export interface ClusterOptions {
  /** Each is `host:port`, or a `nats://` or `tls://` URL, which may hold credentials. */
  servers: string | readonly string[];
  /** Letters, digits, `-` and `_`. One stream holds one store. */
  stream: string;
  /** How many servers hold a stream that has to be created. By default 3, or 1 without a cluster. */
  replicas?: number;
  /** For how many milliseconds a call keeps trying before it rejects. By default 15,000. */
  timeout?: number;
  /** Gives up the call. It has no effect on a publisher or replica that has started. */
  signal?: AbortSignal;
  /** Is told how much of a snapshot has been sent or received. Only a receiver knows the total. */
  onSnapshot?: (progress: { bytes: number; totalBytes?: number }) => void;
  /** Is told why a publisher or replica has stopped by itself. By default that is a process warning. */
  onFailure?: (error: SluiceError) => void;

  /** These five go to the NATS client as they are. */
  user?: string;
  pass?: string;
  token?: string;
  authenticator?: ((nonce?: string) => unknown) | ((nonce?: string) => unknown)[];
  tls?: object | null;
  /** Any other options of the NATS client, such as `name` and `inboxPrefix`. */
  connection?: object;
}

export interface PublishOptions extends ClusterOptions {
  /** How many snapshots the cluster keeps, with the commits since the oldest. By default 2. */
  snapshots?: number;
  /** A snapshot follows this many bytes of commits. By default the size of the last, or 64 MiB. */
  snapshotAfter?: number;
}

/** The options of `open`, such as `encryptionKey`, are for the replica's store. */
export interface FollowOptions extends PublishOptions, RootDatabaseOptions {}

export interface RestoreOptions extends FollowOptions {
  /** Stop after this commit. */
  txnId?: number;
  /** Leave out the commits that were made later, by the primary's clock. */
  time?: Date | number;
}

export interface Status<State extends string> {
  state: State | 'retrying' | 'failed' | 'closed';
  epoch: number;
  /** The last commit that the cluster holds or, for a replica, that it has stored. */
  txnId: number;
  /** How many commits it is known to be behind. */
  lag: number;
  /** Why it is retrying, or has stopped. */
  error?: SluiceError;
}

export interface Publisher {
  /** Resolves once the cluster holds this commit; by default, the store's latest. It waits out an outage. */
  reached(txnId?: number, options?: { signal?: AbortSignal }): Promise<void>;
  status(): Status<'publishing' | 'superseded'>;
  /** Sends what is committed, if that takes only a few seconds, and stops. The store stays open. */
  close(): Promise<void>;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as for `open`
export interface Replica<V = any, K extends Key = Key> {
  readonly db: RootDatabase<V, K>;
  /** Resolves once `db` shows this commit. It waits out an outage. */
  reached(txnId: number, options?: { signal?: AbortSignal }): Promise<void>;
  status(): Status<'following' | 'promoted'>;
  /**
   * Takes all that the stream holds, ends the old primary's epoch and makes `db` writable. `txnId`
   * is the last commit that it took over. Call `publish` afterwards.
   */
  promote(): Promise<{ epoch: number; txnId: number }>;
  /** Stops following, and closes `db`. */
  close(): Promise<void>;
}
