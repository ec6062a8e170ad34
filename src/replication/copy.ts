/* The store that a stream is copied to. Other processes may feed or promote it at the same time. */
import { open, type RootDatabase, SluiceError } from '../index.js';
import type { Lineage, Port } from '../shipping/types.js';
import { currentOf, type Epoch, isLater, lastKept, lineageOf, noteOf } from './epochs.js';
import { hasCode, invalidOption, Setback } from './errors.js';
import type { Head } from './log.js';
import { supersededError } from './primary.js';
import type { Settings } from './settings.js';
import { shipping } from './shipping.js';

export class Copy {
  /** Undefined until there is a store. */
  opened: { db: RootDatabase; port: Port } | undefined;
  /** Whether `load` made the store, which it may then have failed to open. */
  wasMade = false;
  /** Called when `load` has made the store and opened it. */
  onCreated: ((port: Port) => void) | undefined;

  constructor(
    readonly path: string,
    private readonly settings: Settings,
  ) {
    if (typeof path !== 'string' || path === '') {
      throw new SluiceError('SLUICE_INVALID_ARGUMENT', 'The path must be a string, and not empty');
    }
    if (settings.store.readOnly)
      throw invalidOption('A copy is written to, so it cannot be readOnly');
  }

  get exists(): boolean {
    return shipping.exists(this.path, this.settings.store);
  }

  /** These four are for a store that is open. */
  get port(): Port {
    return this.opened?.port as Port;
  }

  get lineage(): Lineage {
    return this.checked(this.port.lineage);
  }

  get epoch(): Epoch {
    return currentOf(noteOf(this.lineage));
  }

  get origin(): string {
    return noteOf(this.lineage).origin as string;
  }

  /** Opens the replica that is there, and refuses any other store. */
  async open(): Promise<void> {
    // Opened for writing, a store of another library would be taken over.
    const found = open(this.path, { ...this.settings.store, readOnly: true });
    try {
      this.checked(shipping.portOf(found).lineage);
    } finally {
      await found.close();
    }
    this.keep(open(this.path, this.settings.store));
  }

  /** Whether the store's state is one that the stream's epoch has had, or will tell of. */
  isOnLineOf({ origin, epochs }: Head): boolean {
    return (
      !this.lineage.diverged &&
      origin === this.origin &&
      this.port.txnId <= lastKept(epochs, this.epoch.token)
    );
  }

  /** Moves a store that is on the line of a later epoch into that epoch. */
  enter(head: Head): Promise<void> {
    return this.port.record(() => {
      if (isLater(this.epoch, head.epoch) || !this.isOnLineOf(head)) throw changedMeanwhile();
      const note = { ...noteOf(this.lineage), stream: this.settings.stream, epochs: head.epochs };
      return lineageOf(head.store, 'replica', note);
    });
  }

  /** Makes the store, or makes it equal to the snapshot. */
  async load(chunks: AsyncIterable<Uint8Array>, { store, origin, epochs }: Head): Promise<void> {
    const lineage = lineageOf(store, 'replica', { stream: this.settings.stream, origin, epochs });
    if (!this.opened) {
      const onMade = (): void => void (this.wasMade = true);
      this.keep(await shipping.create(this.path, this.settings.store, chunks, lineage, onMade));
      return this.onCreated?.(this.port);
    }
    await this.port.resync(chunks, lineage).catch((error: unknown) => {
      if (hasCode(error, 'SLUICE_IN_USE')) throw changedMeanwhile();
      if (!hasCode(error, 'SLUICE_COMMIT_TOO_LARGE')) throw error;
      const message = `${this.path} is too far from the stream to catch up. Destroy it, and follow anew`;
      throw new SluiceError('SLUICE_STREAM_GAP', message, { cause: error });
    });
  }

  /** Resolves to false if a commit was too late for `until`. */
  apply(shipments: Uint8Array[], { epoch, origin }: Head): Promise<boolean> {
    const guard = (): void => {
      if (this.epoch.token !== epoch.token || this.origin !== origin) throw changedMeanwhile();
    };
    return this.port
      .apply(shipments, { until: this.settings.until, guard })
      .catch((error: unknown) => {
        const isFault = hasCode(error, 'SLUICE_STREAM_GAP');
        throw isFault ? new Setback(error.code, error.message) : error;
      });
  }

  private keep(db: RootDatabase): void {
    this.opened = { db, port: shipping.portOf(db) };
  }

  private checked(lineage: Lineage | undefined): Lineage {
    if (lineage?.role === 'replica') return lineage;
    if (lineage?.role === 'superseded') throw supersededError(lineage);
    const what = lineage ? 'a primary' : 'a store';
    throw new SluiceError('SLUICE_ALREADY_EXISTS', `${this.path} is ${what}, and not a replica`);
  }
}

function changedMeanwhile(): Setback {
  return new Setback('SLUICE_IN_USE', 'Another process has changed the replica meanwhile');
}
