import type { Slice } from '../base/bytes.js';
import { MiB } from '../base/limits.js';
import { engine, NOT_FOUND } from './engine.js';
import type { Access, EngineHandle } from './engine-handle.js';
import type { Environment } from './environment.js';

/** The lookup needs more than one call of the engine, or has failed. The reader's `get` has to do it. */
export const UNDECIDED = null;

/**
 * One table's lookups through one reader, for keys that are encoded straight into the engine's
 * buffer. It checks nothing of that reader, and so is valid only while the reader stays as it is.
 */
export class Lookup {
  private sizeOnly: Access | undefined;

  /** @param inflates Whether `access` decompresses. */
  constructor(
    private readonly environment: Environment,
    private readonly txn: number,
    readonly handle: EngineHandle,
    private readonly access: Access,
    private readonly inflates: boolean,
  ) {}

  /** Where the key goes, from offset 0 on. A lookup spoils it. */
  takeKeyBuffer(): Buffer {
    const { environment } = this;
    environment.owner = undefined;
    return environment.keyBuffer;
  }

  /** The value, valid until the next read. */
  get(keySize: number): Slice | undefined | typeof UNDECIDED {
    const { access, inflates } = this;
    const { target } = access;
    if (inflates) {
      if (target.end > MiB) return UNDECIDED;
      target.mark();
    }
    const size = this.call(access, keySize);
    target.end = size < 0 ? 0 : size;
    if (size < 0) return size === NOT_FOUND ? undefined : UNDECIDED;
    return (inflates ? target.holds(size) : size <= target.bytes.length) ? target : UNDECIDED;
  }

  /** Whether the table has the key. */
  has(keySize: number): boolean | typeof UNDECIDED {
    if (!this.sizeOnly) {
      // Making it spoils the key.
      this.sizeOnly = this.handle.sizeOnly;
      return UNDECIDED;
    }
    const size = this.call(this.sizeOnly, keySize);
    return size >= 0 || (size === NOT_FOUND ? false : UNDECIDED);
  }

  private call({ address }: Access, keySize: number): number {
    const { handle } = this;
    // Once more, since a getter of the key may have moved a cursor.
    this.environment.owner = undefined;
    handle.checkOpen();
    const size = engine.getByBinary(address, keySize, 0, this.txn);
    handle.checkOpen();
    return size;
  }
}
