/* The entry point `sluicedb/nats`. docs/replication.md explains the protocol. */
export { publish } from './publisher.js';
export { follow } from './replica.js';
export { restore } from './restore.js';
export type * from './types.js';
