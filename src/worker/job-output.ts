/*
 * What a job process writes to its standard output:
 *
 *   output := (PULSE | WAITED)* RESULT base64
 *
 * The first byte says that it has taken the job on. A write fails once nobody reads, which is how it
 * learns that the job is broken off, or that the thread or process that started it has ended.
 */

/** It is about to take another step. */
export const PULSE = '.';
/** It has waited for a lock for another `WAIT_UNIT` milliseconds. */
export const WAITED = '~';
export const WAIT_UNIT = 10;
/** The rest is its result, as `v8.serialize` gives it. */
export const RESULT = ':';
