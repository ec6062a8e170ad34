import type { SluiceError } from '../base/errors.js';
import type { Layout } from '../base/settings.js';
import { OTHER_ORDERS } from './engine.js';
import type { EngineHandle } from './engine-handle.js';
import { layoutOfFlags, unsupportedOrder } from './table-record.js';

/** One B+tree of the data file. */
export class TreeTable {
  readonly layout: Layout;
  readonly uint32: boolean;
  /** Set if the table is ordered in a way that the overlay cannot follow. */
  readonly refusal: SluiceError | undefined;
  /** Set by `HandleRegistry`, before the engine first reads or writes the table. */
  handle: EngineHandle | undefined = undefined;

  /** @param since The first reader generation that knows this table and its handle. */
  constructor(
    readonly name: string | null,
    readonly flags: number,
    public since: number,
  ) {
    this.layout = layoutOfFlags(flags);
    this.uint32 = this.layout.uint32;
    this.refusal = flags & OTHER_ORDERS ? unsupportedOrder(name) : undefined;
  }

  /** For the engine's readers, which meet no table without a handle. */
  get raw(): EngineHandle {
    return this.handle as EngineHandle;
  }

  /** Throws if another thread has closed the handle. */
  checkOpen(): void {
    this.handle?.checkOpen();
  }
}
