import { SluiceError } from '../base/errors.js';
import type { Layout } from '../base/settings.js';
import type { Inflation } from '../base/stored-value.js';
import { BINARY_KEYS, type Dbi, engine } from './engine.js';
import type { Environment } from './environment.js';
import { ValueTarget } from './value-target.js';

const NEVER_CLOSED = new Int32Array(1);

/** A handle whose reads land in `target`. */
export interface Access {
  dbi: Dbi;
  target: ValueTarget;
}

/** One B+tree of the data file. */
export class TreeTable {
  /** Undefined for a named table of an encrypted file, which is read without the engine. */
  readonly handle: Access | undefined;
  readonly uint32: boolean;
  /** Set if the table is ordered in a way that the overlay cannot follow. */
  refusal: SluiceError | undefined;
  private readonly inflating = new WeakMap<Inflation, Access>();
  private readonly closings: Int32Array;
  private readonly closingsAtOpen: number;

  /** @param since The first reader generation that knows this handle. */
  constructor(
    private readonly environment: Environment,
    readonly name: string | null,
    readonly layout: Layout,
    dbi: Dbi | undefined,
    readonly since: number,
  ) {
    this.handle = dbi && { dbi, target: environment.raw };
    this.uint32 = layout.uint32;
    this.closings = dbi && name !== null ? environment.closingsOf(dbi) : NEVER_CLOSED;
    this.closingsAtOpen = this.closings[0];
  }

  /** For the engine's readers, which meet no table without a handle. */
  get raw(): Access {
    return this.handle as Access;
  }

  /** Throws if another thread has closed the handle, whose number may be another table's by now. */
  checkOpen(): void {
    if (this.closings[0] !== this.closingsAtOpen) {
      throw new SluiceError('SLUICE_DROPPED', `The database "${this.name}" was dropped`);
    }
  }

  /** A second handle, through which the engine decompresses. Needs a current reader. */
  access(inflation: Inflation): Access {
    let access = this.inflating.get(inflation);
    if (!access) {
      const { environment, name } = this;
      const target = new ValueTarget(inflation);
      const dbi = environment.withHandleLock(() => {
        this.checkOpen();
        environment.defaultIsReset = false;
        return new engine.Dbi(environment.env, 0, name, BINARY_KEYS, target.compression);
      });
      this.inflating.set(inflation, (access = { dbi, target }));
    }
    return access;
  }
}
