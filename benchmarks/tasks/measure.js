import { WORKLOADS } from '../workloads/index.js';

/** One run of one workload on one peer. */
export function run(context) {
  return WORKLOADS.find(({ name }) => name === context.workload).run(context);
}
