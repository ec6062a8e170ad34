import { SluiceError } from '../errors.js';
import type { Layout } from '../settings.js';
import type { Inflation } from '../stored-value.js';
import { BINARY_KEYS, type Dbi, engine } from './engine.js';
import type { Environment } from './environment.js';
import { ValueTarget } from './value-target.js';

/** A handle whose reads land in `target`. */
export interface Access {
  dbi: Dbi;
  target: ValueTarget;
}

/** One B+tree of the data file. */
export class TreeTable {
  readonly raw: Access;
  /** What instructions call it. */
  readonly number: number;
  readonly uint32: boolean;
  /** Set if the table is ordered in a way that the overlay cannot follow. */
  refusal: SluiceError | undefined;
  private readonly inflating = new WeakMap<Inflation, Access>();

  /** @param since The first reader generation that knows this handle. */
  constructor(
    private readonly environment: Environment,
    readonly name: string | null,
    readonly layout: Layout,
    dbi: Dbi,
    readonly since: number,
  ) {
    this.raw = { dbi, target: environment.raw };
    this.number = dbi.dbi;
    this.uint32 = layout.uint32;
  }

  /** A second handle, through which the engine decompresses. Needs a current reader. */
  access(inflation: Inflation): Access {
    let access = this.inflating.get(inflation);
    if (!access) {
      const { environment, name } = this;
      const target = new ValueTarget(inflation);
      const dbi = environment.withHandleLock(
        () => new engine.Dbi(environment.env, 0, name, BINARY_KEYS, target.compression),
      );
      if (dbi.dbi !== this.raw.dbi.dbi) {
        throw new SluiceError('SLUICE_DROPPED', `The database "${name}" was dropped`);
      }
      this.inflating.set(inflation, (access = { dbi, target }));
    }
    return access;
  }
}
