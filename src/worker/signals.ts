/* What passes between a worker and its owner, who may be blocked and unable to take messages. */
import type { MessagePort } from 'node:worker_threads';
import type { StoreFiles } from '../checkpoint/store-files.js';
import type { Failure, Job, Outcome } from './jobs.js';

/** One of the phases below. */
export const PHASE = 0;
/** Set when the worker exits by itself. */
export const EXITED = 1;
/** Set while the worker is inside its owner's gate, which the owner leaves for it if it dies there. */
export const INSIDE = 2;
/** The `until` of the last job for the same store that was asked to leave nothing sealed. */
export const WANTED_UNTIL = 3;
export const SIGNAL_COUNT = 4;

export const STARTING = 0;
/** The owner no longer wanted it before it began to load, so it will run no job. */
export const DISMISSED = 1;
/** It is loading native modules, and terminating it there would abort the process. */
export const LOADING = 2;
export const READY = 3;

export interface WorkerData {
  port: MessagePort;
  signals: Int32Array;
  /** The words of the owner's gate. */
  gate: Int32Array;
  /** One word for all workers of an owner, which counts their replies and exits. */
  replies: Int32Array;
  /** The locks that the owner lends to its bulk commits. */
  loans: Int32Array;
}

export interface Assignment {
  files: StoreFiles;
  job: Job;
}

/** With `postponed`, the job is to be sent again. */
export type Reply = 'postponed' | Outcome;

/** A warning comes in the middle of a job. */
export type Message = 'ready' | Reply | { warning: Failure };
