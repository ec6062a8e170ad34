import type { MessagePort } from 'node:worker_threads';
import type { StoreFiles } from './store-files.js';

/* The words that a worker shares with its owner, who may be blocked and unable to take messages. */

/** Counts the replies that were posted, and the worker's exit. */
export const REPLIES = 0;
/** One of the phases below. */
export const PHASE = 1;
/** Set by the owner when its thread is about to exit. */
export const STOP = 2;
/** The `until` of the last checkpoint that was asked to leave nothing sealed. */
export const WANTED_UNTIL = 3;
/** Set while the worker's last checkpoint mostly added to the tree, and replaced few of its pages. */
export const CLUSTERED = 4;
export const SIGNAL_COUNT = 5;

export const STARTING = 0;
/** It may be inside a native call, and terminating it there would abort the process. */
export const BUSY = 1;
export const WAITING = 2;
export const EXITED = 3;

export interface WorkerData {
  files: StoreFiles;
  port: MessagePort;
  signals: Int32Array;
}
