import type { EventEmitter } from 'node:events';
import { messageOf, SluiceError, warn } from '../base/errors.js';
import { setImmediate } from '../base/timers.js';
import type { SharedMemory } from '../tree/shared-memory.js';
import type { View } from '../view/view.js';
import type { CommitEvents } from '../write-queue/writer.js';

type Listener = (...event: unknown[]) => unknown;

const NONE: (() => void)[] = [];
const EVENTS = ['beforecommit', 'aftercommit', 'committed'];
/** The key under which the threads of a process tell each other of their commits. */
const COMMITTED_KEY = Buffer.from('\xffsluicedb committed', 'latin1');

/** Tells the listeners on all databases of a store about its commits. */
export class CommitEmitters implements CommitEvents {
  /** Only databases that have listeners, so that other handles can be garbage-collected. */
  private readonly emitters = new Map<EventEmitter, () => void>();
  /** How many `committed` events wait for the end of the turn. */
  private changes = 0;
  private hearsOtherThreads = false;
  /** How many of the notifications on their way to this thread are its own. */
  private echoes = 0;

  /** The emitter is told of commits until its handle closes. */
  add(emitter: EventEmitter, handle: { whenClosed(release: () => void): () => void }): void {
    if (this.emitters.has(emitter)) return;
    this.emitters.set(
      emitter,
      handle.whenClosed(() => this.emitters.delete(emitter)),
    );
  }

  listeners(): (() => void)[] {
    if (this.emitters.size === 0) return NONE;
    return this.collect('beforecommit').map(([emitter, listener]) => () => {
      try {
        listener.call(emitter);
      } catch (cause) {
        // Reported outside the commit, so that an error listener's writes are not rolled back too.
        setImmediate(report, emitter, 'beforecommit', cause);
        throw cause;
      }
    });
  }

  afterCommit(txnId: number): void {
    if (this.emitters.size > 0) this.emit('aftercommit', { txnId });
  }

  /** As in lmdb-js, `committed` comes after the callers have gone on, and in every thread. */
  changed({ tree }: View): void {
    // A notification does not keep a thread alive, so this thread does not rely on its own.
    if (this.hearsOtherThreads) this.echoes++;
    const isHeard = this.emitters.size > 0 && this.collect('committed').length > 0;
    if (isHeard && this.changes++ === 0) setImmediate(() => this.emitChanges());
    tree.sharedMemory.notify(COMMITTED_KEY);
  }

  /** From now on, `committed` is emitted for the commits of this process's other threads too. */
  hearOtherThreads(threads: SharedMemory): void {
    if (this.hearsOtherThreads) return;
    threads.buffer(COMMITTED_KEY, new ArrayBuffer(0), () => {
      if (this.echoes > 0) this.echoes--;
      else this.emit('committed');
    });
    this.hearsOtherThreads = true;
  }

  private emitChanges(): void {
    const { changes } = this;
    this.changes = 0;
    for (let i = 0; i < changes; i++) this.emit('committed');
  }

  private emit(event: string, ...details: object[]): void {
    for (const [emitter, listener] of this.collect(event)) {
      try {
        listener.apply(emitter, details);
      } catch (cause) {
        setImmediate(report, emitter, event, cause);
      }
    }
  }

  /** Each is called on its own, so that one that throws does not silence the others. */
  private collect(event: string): [EventEmitter, Listener][] {
    const found: [EventEmitter, Listener][] = [];
    for (const [emitter, cancel] of this.emitters) {
      for (const listener of emitter.rawListeners(event))
        found.push([emitter, listener as Listener]);
      if (EVENTS.some((name) => emitter.listenerCount(name) > 0)) continue;
      cancel();
      this.emitters.delete(emitter);
    }
    return found;
  }
}

function report(emitter: EventEmitter, event: string, cause: unknown): void {
  const message = `A listener for ${event} threw: ${messageOf(cause)}`;
  const error = new SluiceError('SLUICE_LISTENER_FAILED', message, { cause });
  if (emitter.listenerCount('error') > 0) emitter.emit('error', error);
  else warn(error);
}
