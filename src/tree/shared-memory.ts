import { copyBytes } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { engine } from './engine.js';
import type { Environment } from './environment.js';

/** The first byte of each key. The tree's own keys are text, so none of them starts with it. */
const USER_KEY = 0;
const MAX_NAME_SIZE = 4095;

/**
 * Locks and buffers that the threads of a process share, by key, for as long as any of them has
 * the data file open. Other processes do not see them. A lock and a buffer may have the same key.
 *
 * Callbacks run in a later turn of the thread that gave them, and do not keep it alive.
 */
export class SharedMemory {
  private closed = false;

  constructor(private readonly environment: Environment) {}

  /**
   * Takes the lock if it is free. It is freed by `unlock` from any thread, or when this thread
   * closes the store or ends.
   *
   * @param onUnlocked Called once when the lock is freed, if this attempt failed.
   */
  attemptLock(key: Uint8Array, onUnlocked?: () => void): boolean {
    const keySize = this.setKey(key);
    return engine.attemptLock(this.environment.env.address, keySize, onUnlocked);
  }

  /** Returns whether the lock was held. */
  unlock(key: Uint8Array): boolean {
    const keySize = this.setKey(key);
    return engine.unlock(this.environment.env.address, keySize, false);
  }

  /** Whether any thread holds the lock. */
  hasLock(key: Uint8Array): boolean {
    const keySize = this.setKey(key);
    return engine.unlock(this.environment.env.address, keySize, true);
  }

  /**
   * The buffer under this key, which starts as a copy of `initial` if there is none yet. The
   * engine never frees its memory, so it stays safe to use after the store has closed.
   *
   * @param onNotified Called after each `notify` of the key, until this thread closes the store.
   */
  buffer(key: Uint8Array, initial: ArrayBuffer, onNotified?: () => void): ArrayBuffer {
    const keySize = this.setKey(key);
    return engine.getUserSharedBuffer(this.environment.env.address, keySize, initial, onNotified);
  }

  /** Returns whether there is a buffer under this key. */
  notify(key: Uint8Array): boolean {
    const keySize = this.setKey(key);
    return engine.notifyUserCallbacks(this.environment.env.address, keySize);
  }

  /** The engine would crash on any call after its own close. */
  close(): void {
    this.closed = true;
  }

  private setKey(key: Uint8Array): number {
    if (this.closed) throw new SluiceError('SLUICE_CLOSED', 'The database is closed');
    const { environment } = this;
    const { keyBuffer } = environment;
    if (key.length > MAX_NAME_SIZE) {
      const message = `The key has ${key.length} bytes, and may have ${MAX_NAME_SIZE}`;
      throw new SluiceError('SLUICE_KEY_TOO_LARGE', message);
    }
    environment.owner = undefined;
    keyBuffer[0] = USER_KEY;
    copyBytes(key, 0, key.length, keyBuffer, 1);
    return key.length + 1;
  }
}
