import { type ByteRange, rangeIncludes } from '../../base/byte-range.js';
import { cloneBytes } from '../../base/bytes.js';
import { HistoryCursor, type HistoryFrame } from '../../history/history-cursor.js';
import { historyGone } from '../../history/history-start.js';
import {
  CLEAR,
  DEFINE,
  DROP,
  isControl,
  keyEnd,
  RECORD_HEADER_SIZE,
  recordEnd,
  tableOf,
} from '../../journal/record.js';
import type { TableHandle } from '../../tables/table-handle.js';
import type { Change } from '../results.js';
import { decodeChange } from './decode-change.js';

type Changes = AsyncGenerator<Change<unknown, unknown>, undefined>;

const NONE = -1;

/** The durable changes of one table after a commit. They stay on disk until the consumer asks. */
export class HistoryWatcher {
  private readonly cursor: HistoryCursor;
  private readonly changes: Changes;
  private readonly cancelClose: () => void;
  private stopped = false;

  constructor(
    private readonly handle: TableHandle,
    private readonly range: ByteRange,
    private readonly signal: AbortSignal | undefined,
    after: number,
  ) {
    this.cursor = new HistoryCursor(handle.store, after, false);
    this.changes = this.follow();
    this.cancelClose = handle.whenClosed(this.stop);
    signal?.addEventListener('abort', this.stop);
    if (signal?.aborted) this.stop();
  }

  next(): ReturnType<Changes['next']> {
    return this.changes.next();
  }

  return(): ReturnType<Changes['return']> {
    // First, since a generator takes no `return` while it waits.
    this.stop();
    return this.changes.return(undefined);
  }

  private readonly stop = (): void => {
    this.stopped = true;
    this.cursor.close();
    this.cancelClose();
    this.signal?.removeEventListener('abort', this.stop);
  };

  private async *follow(): Changes {
    try {
      while (!this.stopped) {
        for (const frame of await this.cursor.read()) {
          if (frame.txnId === frame.previous) continue;
          let at = this.find(frame, 0);
          while (at !== NONE && !this.stopped) {
            const next = this.find(frame, recordEnd(frame.records, at));
            yield this.decode(frame, at, next === NONE);
            if (frame.records[at] === DROP && tableOf(frame.records, at) === this.handle.table.id)
              return;
            at = next;
          }
        }
      }
      this.signal?.throwIfAborted();
    } finally {
      this.stop();
    }
  }

  /** The offset of the next record that the consumer is to hear of. */
  private find({ records }: HistoryFrame, start: number): number {
    const { id, name, settings } = this.handle.table.definition;
    for (let at = start, end; at < records.length; at = end) {
      const op = records[at];
      const valueAt = keyEnd(records, at);
      end = recordEnd(records, at);
      if (tableOf(records, at) !== id) {
        // An earlier table of this name, whose entries the consumer may still hold.
        const isNamesake = op === DROP && records.toString('utf8', valueAt, end) === name;
        if (isNamesake && tableOf(records, at) < id) return at;
      } else if (!isControl(op)) {
        const key = { bytes: records, start: at + RECORD_HEADER_SIZE, end: valueAt };
        // A clear puts the structures back.
        const structuresKey = settings?.sharedStructuresKey;
        const isStructures =
          structuresKey && structuresKey === records.toString('base64', key.start, valueAt);
        if (!isStructures && rangeIncludes(this.range, key)) return at;
      } else if (op === DROP || (op === CLEAR && !isCreation(records, end, id))) {
        return at;
      }
    }
    return NONE;
  }

  private decode(frame: HistoryFrame, at: number, last: boolean): Change<unknown, unknown> {
    const { records, txnId, previous, sequence } = frame;
    const { handle } = this;
    const { table, view } = handle;
    if (!view.fresh) view.refresh();
    const codec = table.dropped ? handle.codec : handle.follow();
    const { born, settings } = table.definition;
    const record = isControl(records[at])
      ? undefined
      : cloneBytes(records, at, recordEnd(records, at));
    if (record && sequence < born) {
      throw historyGone(previous, `${table.title} has been given other settings since`);
    }
    try {
      const change = decodeChange(codec, { record, txnId, settings });
      change.last = last;
      return change;
    } catch (error) {
      if (!table.dropped || !codec.structuresKey) throw error;
      throw historyGone(previous, `${table.title} has been dropped, with its shared structures`);
    }
  }
}

/** On a replica, the clear that starts a table afresh is part of the commit that followed it. */
function isCreation(records: Buffer, next: number, id: number): boolean {
  return next < records.length && records[next] === DEFINE && tableOf(records, next) === id;
}
