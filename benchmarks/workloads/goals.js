// A goal bounds sluicedb's median: by itself, or as a ratio to another median.
import { BASELINE } from '../peers/index.js';

/** The fastest of the other stores in the same run. */
export const BEST_PEER = 'the best peer';

export const atLeast = (limit, peer = BASELINE) => ({ bound: 'min', limit, peer });
export const atMost = (limit, peer = BASELINE) => ({ bound: 'max', limit, peer });
export const under = (limit) => ({ bound: 'max', limit });

/** A ratio to sluicedb's own figure in another workload. */
export const atMostOwn = (limit, workload) => ({ bound: 'max', limit, workload });
