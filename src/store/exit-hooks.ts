/*
 * What a thread does for its stores when it ends without closing them. It acts before the program's
 * own `exit` listeners, any of which may throw or exit, and again after them, since they may write.
 */
import { existsSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { type SluiceError, systemCode, wrapError } from '../base/errors.js';
import { hostProcess, isSandboxed } from '../base/host-process.js';
import { dataFileOf } from '../base/location.js';
import { nextTick } from '../base/timers.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import { EXIT_PATIENCE, exitGate, LONG_EXIT_PATIENCE } from '../worker/exit-gate.js';
import { workerPool } from '../worker/worker-pool.js';
import { removeIfTemporary } from './removal.js';
import { identify, type StoreSettings } from './store-settings.js';
import { notifyMainThread, ThreadRoster } from './thread-roster.js';

/** An open store. Apart from the first, these steps can do only synchronous work. */
export interface Exiting {
  readonly files: StoreFiles;
  /** The event loop has run dry. Work that is started now keeps it going. */
  beforeExit(): void;
  /** Stores what is queued. From then on, every write is stored at once. */
  commitAtExit(): void;
  foldAtExit(): void;
  /** The last step. What a listener commits after it is passed to `foldLate`. */
  finishExit(foldLate: () => void, noListenerFollows: boolean): void;
}

/** Opens a store that another thread wrote, and folds its journal. */
type FoldBequest = (settings: StoreSettings, lockPatience: number) => void;

/** Threads that are older than the main thread's copy of the library may turn up while it folds. */
const MAX_ROUNDS = 3;

const watched = new Set<Exiting>();
let roster: ThreadRoster | undefined;
let foldBequest: FoldBequest;
let finished = false;
/** The temporary stores of other threads, which may use them until the last step. */
const leftovers: StoreFiles[] = [];

/** Called once, as the library loads: the main thread also acts for threads whose stores it never opens. */
export function installExitHooks(fold: FoldBequest): void {
  foldBequest = fold;
  // A listener on the real process would keep the whole sandbox in memory.
  if (isSandboxed) return;
  roster = ThreadRoster.create();
  listen();
}

export function watchExit(store: Exiting): void {
  if (watched.has(store)) return;
  if (isSandboxed && watched.size === 0) listen();
  watched.add(store);
  // An exit listener has opened it. A sandbox's store comes here in the middle of a commit instead.
  if (isSandboxed) return;
  if (exitGate.isLeaving) commit(store);
  if (finished) finish(store);
}

export function unwatchExit(store: Exiting): void {
  if (watched.delete(store) && isSandboxed && watched.size === 0) stopListening();
}

function listen(): void {
  allowListeners(2);
  hostProcess.prependListener('exit', beginExit).on('exit', endExit).on('beforeExit', beforeExit);
  hostProcess.on('newListener' as 'message', stayLast as () => void);
}

function stopListening(): void {
  hostProcess.off('exit', beginExit).off('exit', endExit).off('beforeExit', beforeExit);
  hostProcess.off('newListener', stayLast);
  allowListeners(-2);
}

/** Ours must not count towards Node's warning of a leak. */
function allowListeners(count: number): void {
  const limit = hostProcess.getMaxListeners();
  if (limit > 0) hostProcess.setMaxListeners(Math.max(limit + count, 1));
}

/** Behind a listener that writes, one fold will do. Before it, each of its commits needs one. */
function stayLast(event: string, listener: { isSluice?: boolean }): void {
  // Two copies of the library would otherwise overtake each other for ever.
  if (event !== 'exit' || listener.isSluice) return;
  nextTick(() => {
    if (hostProcess.listeners('exit').includes(endExit)) {
      hostProcess.off('exit', endExit).on('exit', endExit);
    }
  });
}

function beforeExit(): void {
  for (const store of watched) store.beforeExit();
}

function beginExit(): void {
  if (exitGate.isLeaving) return;
  workerPool.startLeaving();
  finishBeforeRealExit();
  foldAll(true);
  roster?.leaveAjar();
}

function endExit(): void {
  if (finished || !exitGate.isLeaving) return;
  foldAll(false);
  finished = true;
  // A program may also emit the event itself, and then go on.
  const isReal = (hostProcess as { _exiting?: boolean })._exiting ?? false;
  const noListenerFollows = isReal && hostProcess.listeners('exit').at(-1) === endExit;
  for (const store of watched) finish(store, noListenerFollows);
  for (const files of leftovers) removeIfTemporary(files, warnNow);
  notifyMainThread();
  if (!noListenerFollows) roster?.leaveAjar();
}
endExit.isSluice = true;

/** `process.exit()` ends in `reallyExit`, also when a listener calls it and so skips the rest. */
function finishBeforeRealExit(): void {
  const target = hostProcess as { reallyExit?: (code?: number) => never };
  const { reallyExit } = target;
  if (!isMainThread || !reallyExit) return;
  target.reallyExit = (code) => {
    if (finished) foldAll(false);
    else endExit();
    return reallyExit.call(target, code);
  };
}

function foldAll(withQueued: boolean): void {
  // First, since what is queued here may need a lock that one of them holds.
  let bequest = roster?.stopThreads();
  if (withQueued) for (const store of watched) commit(store);
  for (let round = 1; bequest?.stores.size; round++) {
    const patience = bequest.forced ? LONG_EXIT_PATIENCE : EXIT_PATIENCE;
    for (const [identity, settings] of bequest.stores) {
      if (settings.engine.temporary) leftovers.push(settings);
      else
        attempt(settings, () => identify(settings) === identity && foldBequest(settings, patience));
    }
    bequest = round < MAX_ROUNDS ? roster?.stopThreads() : undefined;
  }
  for (const store of watched) attempt(store.files, () => store.foldAtExit());
  workerPool.halt();
}

function commit(store: Exiting): void {
  try {
    store.commitAtExit();
  } catch (error) {
    // Queued writes were lost, and there is no promise left to say so.
    console.error(error);
    hostProcess.exitCode ||= 1;
  }
}

function finish(store: Exiting, noListenerFollows = false): void {
  const foldLate = (): void => {
    attempt(store.files, () => store.foldAtExit());
    workerPool.halt();
  };
  attempt(store.files, () => store.finishExit(foldLate, noListenerFollows));
}

/** A step that fails loses nothing, since the journal stays. */
function attempt(files: StoreFiles, step: () => unknown): void {
  try {
    step();
  } catch (cause) {
    // Whoever has the lock folds the journal later, and a store that was deleted needs no folding.
    if (systemCode(cause) === 'SLUICE_IN_USE' || !existsSync(dataFileOf(files.location))) return;
    const context = `Cannot finish with ${files.location.path} at exit`;
    warnNow(wrapError('SLUICE_CHECKPOINT_FAILED', context, cause));
  }
}

/** `emitWarning` waits for a tick that never comes. */
export function warnNow(error: SluiceError): void {
  hostProcess.emit('warning', error);
}
