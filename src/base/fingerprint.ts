/** Identifies one committed state of one data file, by content, so that a store can be moved. */
export interface Fingerprint {
  /** The number of the tree's last commit. */
  txnId: number;
  digest: number;
}
