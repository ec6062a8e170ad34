import { type ByteRange, rangeIncludes } from '../../base/byte-range.js';
import { cloneBytes } from '../../base/bytes.js';
import { SluiceError, wrapError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import { HOUSEKEEPING } from '../../journal/journal.js';
import { keyEnd, RECORD_HEADER_SIZE, recordEnd } from '../../journal/record.js';
import type { Subscriber } from '../../store/change-signal.js';
import type { TableCodec } from '../../tables/table-codec.js';
import type { TableHandle } from '../../tables/table-handle.js';
import type { TableObserver } from '../../view/table.js';
import type { Change } from '../results.js';
import { decodeChange, type RawChange } from './decode-change.js';

/** How much may wait for a slow consumer. Each change counts as its bytes and this much more. */
const MAX_BACKLOG = 64 * MiB;
const CHANGE_OVERHEAD = 160;

type Result = IteratorResult<Change<unknown, unknown>, undefined>;

interface Waiting extends RawChange {
  next: Waiting | undefined;
}

/** The committed changes of one table, held as bytes until the consumer asks for them. */
export class Watcher implements TableObserver, Subscriber {
  readonly needsHistory = true;
  private first: Waiting | undefined;
  private last: Waiting | undefined;
  private backlog = 0;
  /** Set once no more changes are taken. An error is thrown after those before it were given. */
  private end: { error?: unknown } | undefined;
  private readonly consumers: (() => void)[] = [];
  private readonly cancelClose: () => void;

  constructor(
    private readonly handle: TableHandle,
    private readonly range: ByteRange,
    private readonly signal: AbortSignal | undefined,
  ) {
    try {
      // This reads up to now, so that only later commits are seen.
      handle.store.changes.add(this);
    } catch (cause) {
      throw wrapError('SLUICE_IO', 'Cannot watch the journal', cause);
    }
    handle.view.observe(handle.table, this);
    this.cancelClose = handle.whenClosed(() => this.finishOnClose());
    signal?.addEventListener('abort', this.abort);
    if (signal?.aborted) this.abort();
  }

  get waiting(): boolean {
    return this.consumers.length > 0;
  }

  written(bytes: Buffer, record: number, txnId: number): void {
    const key = { bytes, start: record + RECORD_HEADER_SIZE, end: keyEnd(bytes, record) };
    if (txnId === HOUSEKEEPING || !rangeIncludes(this.range, key)) return;
    // A clear puts the structures back. The handle may not have seen these settings yet.
    const structuresKey = this.handle.table.definition.settings?.sharedStructuresKey;
    if (structuresKey && structuresKey === bytes.toString('base64', key.start, key.end)) return;
    this.push(cloneBytes(bytes, record, recordEnd(bytes, record)), txnId);
  }

  cleared(txnId: number, dropped: boolean): void {
    if (txnId !== HOUSEKEEPING) this.push(undefined, txnId);
    if (dropped) this.finish({});
  }

  missedChanges(): void {
    this.fail(fellBehind('the journal has moved on without them'));
  }

  fail(error: unknown): void {
    this.finish({ error: wrapError('SLUICE_IO', 'Cannot watch the journal', error) });
  }

  async next(): Promise<Result> {
    while (!this.first && !this.end) {
      await new Promise<void>((resolve) => {
        this.consumers.push(resolve);
        this.handle.store.changes.updateKeepAlive();
      });
    }
    const change = this.shift();
    if (change) return { done: false, value: change };
    const end = this.end as { error?: unknown };
    this.end = {};
    this.cancelClose();
    if ('error' in end) throw end.error;
    return { done: true, value: undefined };
  }

  return(): Promise<Result> {
    this.first = undefined;
    this.finish({});
    this.cancelClose();
    this.end = {};
    return Promise.resolve({ done: true, value: undefined });
  }

  private readonly abort = (): void => {
    this.first = undefined;
    this.finish({ error: this.signal?.reason });
  };

  private push(record: Buffer | undefined, txnId: number): void {
    if (this.end) return;
    if (this.backlog > MAX_BACKLOG) {
      return this.fail(fellBehind(`more than ${MAX_BACKLOG / MiB} MiB of changes were waiting`));
    }
    const { settings } = this.handle.table.definition;
    const change: Waiting = { record, txnId, settings, next: undefined };
    if (this.first && this.last) this.last.next = change;
    else this.first = change;
    this.last = change;
    this.backlog += (record?.length ?? 0) + CHANGE_OVERHEAD;
    this.wake();
  }

  private shift(): Change<unknown, unknown> | undefined {
    const { first } = this;
    if (!first) return undefined;
    this.first = first.next;
    this.backlog -= (first.record?.length ?? 0) + CHANGE_OVERHEAD;
    try {
      return decodeChange(this.handle.isClosed ? this.handle.codec : this.lastCodec(), first);
    } catch (error) {
      void this.return();
      throw error;
    }
  }

  private lastCodec(): TableCodec {
    const { handle } = this;
    // A refresh may find the table dropped.
    if (!handle.view.fresh) handle.view.refresh();
    return handle.table.dropped ? handle.codec : handle.follow();
  }

  /** What is waiting can still be given, but its structures must be loaded while the store is open. */
  private finishOnClose(): void {
    try {
      const codec = this.first && this.lastCodec();
      if (codec?.structuresKey) {
        for (let change = this.first; change; change = change.next) decodeChange(codec, change);
      }
      this.finish({});
    } catch (error) {
      this.first = undefined;
      this.finish({});
      this.end = { error };
    }
  }

  private finish(end: { error?: unknown }): void {
    if (this.end) return;
    const { handle } = this;
    this.end = end;
    // While changes are waiting, a close still has to prepare them.
    if (!this.first) this.cancelClose();
    this.signal?.removeEventListener('abort', this.abort);
    handle.view.unobserve(handle.table, this);
    handle.store.changes.remove(this);
    this.wake();
  }

  private wake(): void {
    if (this.consumers.length === 0) return;
    for (const resume of this.consumers.splice(0)) resume();
    this.handle.store.changes.updateKeepAlive();
  }
}

function fellBehind(reason: string): SluiceError {
  const message = `The watcher fell too far behind and has missed changes: ${reason}`;
  return new SluiceError('SLUICE_WATCH_OVERFLOW', message);
}
