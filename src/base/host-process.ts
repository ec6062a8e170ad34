import { runInThisContext } from 'node:vm';

/** Node's own `process`. Jest gives its sandbox a copy, whose listeners are never called. */
export const hostProcess = runInThisContext('process') as NodeJS.Process;

export const isSandboxed: boolean = hostProcess !== process;
