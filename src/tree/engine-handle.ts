import { SluiceError } from '../base/errors.js';
import type { Inflation } from '../base/stored-value.js';
import type { Dbi } from './engine.js';
import { ValueTarget } from './value-target.js';

/** A way into a table, whose reads land in `target`. */
export interface Access {
  readonly dbi: Dbi;
  /** That of `dbi`, where it is slower to read. */
  readonly address: number;
  readonly target: ValueTarget;
}

/** This thread's hold on the number by which the engine knows a table. `HandleRegistry` makes it. */
export class EngineHandle implements Access {
  readonly address: number;
  private inflating: WeakMap<Inflation, Access> | undefined;
  private measuring: Access | undefined;
  private readonly closingsAtOpen: number;

  /**
   * @param closings Counts how often any thread of the process has closed this number.
   * @param duplicate Makes another way to the same number, for reads into another target.
   */
  constructor(
    readonly name: string | null,
    readonly dbi: Dbi,
    readonly target: ValueTarget,
    private readonly closings: Int32Array,
    private readonly duplicate: (handle: EngineHandle, target: ValueTarget) => Dbi,
  ) {
    this.address = dbi.address;
    this.closingsAtOpen = closings[0];
  }

  /** False once any thread has closed the number, which may be another table's by now. */
  get isOpen(): boolean {
    return this.closings[0] === this.closingsAtOpen;
  }

  checkOpen(): void {
    if (this.isOpen) return;
    throw new SluiceError('SLUICE_DROPPED', `The database "${this.name}" was dropped`);
  }

  /** Tells every thread. It must come before the engine frees the number. */
  markClosed(): void {
    this.closings[0]++;
  }

  /** A way in whose target is too small for the engine to copy a value. Needs a current reader. */
  get sizeOnly(): Access {
    return (this.measuring ??= this.accessTo(new ValueTarget(undefined, 1)));
  }

  /** A way in through which the engine decompresses. Needs a current reader. */
  access(inflation: Inflation): Access {
    let access = (this.inflating ??= new WeakMap()).get(inflation);
    if (!access)
      this.inflating.set(inflation, (access = this.accessTo(new ValueTarget(inflation))));
    return access;
  }

  private accessTo(target: ValueTarget): Access {
    const dbi = this.duplicate(this, target);
    return { dbi, address: dbi.address, target };
  }
}
