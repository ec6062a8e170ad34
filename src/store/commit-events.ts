import type { EventEmitter } from 'node:events';
import { messageOf, SluiceError, warn } from '../base/errors.js';
import { setImmediate } from '../base/timers.js';
import type { CommitEvents } from '../write-queue/committer.js';

type Listener = (...event: unknown[]) => unknown;

const NONE: (() => void)[] = [];

/** Tells the listeners on all databases of a store about its commits. */
export class CommitEmitters implements CommitEvents {
  /** Only databases that have listeners, so that other handles can be garbage-collected. */
  private readonly emitters = new Map<EventEmitter, () => void>();
  /** The commits that `aftercommit` is being called for, or has yet to be. */
  private readonly untold: number[] = [];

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

  committed(txnId: number): void {
    const { untold } = this;
    // If a listener commits synchronously, the others still hear of both commits in order.
    if (this.emitters.size === 0 || untold.push(txnId) > 1) return;
    for (; untold.length > 0; untold.shift()) {
      for (const [emitter, listener] of this.collect('aftercommit')) {
        try {
          listener.call(emitter, { txnId: untold[0] });
        } catch (cause) {
          setImmediate(report, emitter, 'aftercommit', cause);
        }
      }
    }
  }

  /** Each is called on its own, so that one that throws does not silence the others. */
  private collect(event: string): [EventEmitter, Listener][] {
    const found: [EventEmitter, Listener][] = [];
    for (const [emitter, cancel] of this.emitters) {
      for (const listener of emitter.rawListeners(event))
        found.push([emitter, listener as Listener]);
      const count = emitter.listenerCount('beforecommit') + emitter.listenerCount('aftercommit');
      if (count > 0) continue;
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
