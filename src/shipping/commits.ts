/*
 * The payload of a parcel of commits:
 *
 *   commit := previous:f64le txnId:f64le time:f64le length:u32le record*
 *
 * A commit's records start with the definitions and structures that were journalled since the one
 * before, so that a replica never holds those alone. Sequences differ from store to store, so the
 * `born` of a definition says only whether the table starts afresh.
 */
import type { HistoryCursor, HistoryFrame } from '../history/history-cursor.js';
import { decodeDefinition, encodeDefinition } from '../journal/catalog.js';
import { FrameKind } from '../journal/frame.js';
import { CONFIGURE, DEFINE, isControl, RecordBuffer, recordEnd } from '../journal/record.js';
import { areSoundRecords } from '../journal/validation.js';
import { damagedShipment, ParcelKind, unwrap, wrap } from './parcel.js';
import type { Shipment } from './types.js';

export const AFRESH = 1;
export const AS_BEFORE = 0;
const HEADER_SIZE = 28;

export interface ShippedCommit {
  previous: number;
  txnId: number;
  time: number;
  records: Buffer;
}

/** What a replica needs of a frame. */
export function shippedRecords({ records, sequence }: HistoryFrame): Buffer {
  return withBorn(records, ({ born }) => (born === sequence ? AFRESH : AS_BEFORE)).bytes;
}

/** The same records with another `born` in each definition, and without the store's own definition. */
export function withBorn(
  records: Buffer,
  bornOf: (definition: { id: number; born: number }) => number,
): { bytes: Buffer; hasControl: boolean } {
  let changed: RecordBuffer | undefined;
  let copied = 0;
  let hasControl = false;
  for (let at = 0; at < records.length; at = recordEnd(records, at)) {
    const op = records[at];
    hasControl ||= isControl(op);
    if (op !== DEFINE && op !== CONFIGURE) continue;
    (changed ??= new RecordBuffer()).append(records, copied, at);
    copied = recordEnd(records, at);
    if (op === CONFIGURE) continue;
    const definition = decodeDefinition(records, at);
    changed.appendControl(
      DEFINE,
      definition.id,
      encodeDefinition({ ...definition, born: bornOf(definition) }),
    );
  }
  changed?.append(records, copied);
  return { bytes: changed?.bytes.subarray(0, changed.length) ?? records, hasControl };
}

/** Sends what the cursor has as soon as it has no more, so that small commits share only while they would wait. */
export async function* packCommits(
  cursor: HistoryCursor,
  size: number,
  key: Uint8Array | undefined,
): AsyncGenerator<Shipment> {
  let leading: Buffer[] = [];
  let parts: Buffer[] = [];
  let filled = 0;
  let span = { previous: 0, txnId: 0, time: 0, digest: 0 };
  const take = (): Shipment => {
    const payload = Buffer.concat(parts);
    [parts, filled] = [[], 0];
    return { ...span, bytes: wrap({ kind: ParcelKind.Commits, payload }, key) };
  };
  for (;;) {
    const frames = await cursor.read(filled === 0);
    if (frames.length === 0 && filled === 0) return;
    for (const frame of frames) {
      leading.push(shippedRecords(frame));
      const { previous, txnId, time } = frame;
      if (txnId === previous) continue;
      const length = leading.reduce((sum, records) => sum + records.length, 0);
      if (filled > 0 && filled + HEADER_SIZE + length > size) yield take();
      const header = Buffer.allocUnsafe(HEADER_SIZE);
      for (const [i, number] of [previous, txnId, time].entries())
        header.writeDoubleLE(number, 8 * i);
      header.writeUInt32LE(length, 24);
      span = {
        previous: filled > 0 ? span.previous : previous,
        txnId,
        time,
        digest: frame.checksum,
      };
      parts.push(header);
      for (const records of leading) parts.push(records);
      filled += HEADER_SIZE + length;
      leading = [];
    }
    if (filled > 0 && !cursor.isBehind) yield take();
  }
}

/** Checks all of them before it gives any. */
export function unpackCommits(bytes: Uint8Array, key: Uint8Array | undefined): ShippedCommit[] {
  const { kind, payload } = unwrap(bytes, key);
  if (kind !== ParcelKind.Commits) throw damagedShipment('it holds no commits');
  const commits: ShippedCommit[] = [];
  for (let at = 0; at < payload.length;) {
    const start = at + HEADER_SIZE;
    const end = start > payload.length ? Infinity : start + payload.readUInt32LE(at + 24);
    if (end > payload.length || !areSoundRecords(payload, start, end, FrameKind.Control)) {
      throw damagedShipment('a commit is malformed');
    }
    const [previous, txnId, time] = [0, 8, 16].map((offset) => payload.readDoubleLE(at + offset));
    if (
      !Number.isSafeInteger(txnId) ||
      !(txnId > previous) ||
      previous !== (commits.at(-1)?.txnId ?? previous)
    ) {
      throw damagedShipment('its commits are out of order');
    }
    commits.push({ previous, txnId, time, records: payload.subarray(start, end) });
    at = end;
  }
  return commits;
}
