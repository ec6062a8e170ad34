/*
 * A snapshot is a run of parcels: its start, which is JSON, the records of all tables in the order
 * of their ids and keys, and its end, which is the count and the running CRC-32 of those payloads.
 */
import { crc32 } from 'node:zlib';
import { KiB, MiB } from '../base/limits.js';
import { setImmediate } from '../base/timers.js';
import type { Catalog } from '../journal/catalog.js';
import { FrameKind } from '../journal/frame.js';
import { RecordBuffer } from '../journal/record.js';
import { areSoundRecords, isCatalog, parseJson } from '../journal/validation.js';
import type { FrozenStore } from './frozen-store.js';
import { damagedShipment, type Parcel, ParcelKind, unwrapAll, wrap } from './parcel.js';

/** Reading this much keeps the event loop for a millisecond or two. */
const PARCEL_SIZE = 192 * KiB;

export interface SnapshotStart {
  txnId: number;
  time: number;
  pageSize: number;
  catalog: Catalog;
}

export interface ReceivedSnapshot extends SnapshotStart {
  /** It throws at its end unless nothing was missing. */
  records: AsyncGenerator<Buffer, void>;
  /** Stops reading the source. */
  close(): Promise<unknown>;
}

class Tally {
  private count = 0;
  private checksum = 0;

  add(payload: Buffer): Buffer {
    this.count++;
    this.checksum = crc32(payload, this.checksum);
    return payload;
  }

  get payload(): Buffer {
    return Buffer.from(`${this.count} ${this.checksum}`);
  }
}

/** @param checkOpen Throws once the store may no longer be read. */
export async function* packSnapshot(
  frozen: FrozenStore,
  start: SnapshotStart,
  key: Uint8Array | undefined,
  checkOpen: () => void,
): AsyncGenerator<Buffer> {
  const tally = new Tally();
  const counted = (kind: ParcelKind, payload: Buffer): Buffer =>
    wrap({ kind, payload: tally.add(payload) }, key);
  const records = new RecordBuffer();
  const take = (): Buffer => {
    const parcel = counted(ParcelKind.SnapshotRecords, records.bytes.subarray(0, records.length));
    records.reset(4 * MiB);
    return parcel;
  };
  try {
    yield counted(ParcelKind.SnapshotStart, Buffer.from(JSON.stringify(start)));
    for (const table of frozen.catalog.tables) {
      checkOpen();
      const entries = frozen.entriesOf(table);
      try {
        while (entries.next(records)) {
          if (records.length < PARCEL_SIZE) continue;
          yield take();
          await new Promise((resolve) => setImmediate(resolve));
          checkOpen();
        }
      } finally {
        entries.close();
      }
    }
  } finally {
    frozen.release();
  }
  if (records.length > 0) yield take();
  yield wrap({ kind: ParcelKind.SnapshotEnd, payload: tally.payload }, key);
}

export async function unpackSnapshot(
  chunks: AsyncIterable<Uint8Array>,
  key: Uint8Array | undefined,
): Promise<ReceivedSnapshot> {
  const parcels = unwrapAll(chunks, key);
  const close = (): Promise<unknown> => parcels.return(undefined);
  const tally = new Tally();
  const first = (await parcels.next()).value as Parcel | undefined;
  const json = first?.kind === ParcelKind.SnapshotStart && tally.add(first.payload).toString();
  const start = (json ? parseJson(json) : undefined) as SnapshotStart | undefined;
  if (!start || !Number.isSafeInteger(start.txnId) || !isCatalog(start.catalog)) {
    await close();
    throw damagedShipment('the snapshot lacks its start');
  }
  return { ...start, records: recordsOf(parcels, tally), close };
}

async function* recordsOf(
  parcels: AsyncGenerator<Parcel>,
  tally: Tally,
): AsyncGenerator<Buffer, void> {
  let isWhole = false;
  // To the very end, since its source may check the bytes only there.
  for await (const { kind, payload } of parcels) {
    isWhole = kind === ParcelKind.SnapshotEnd && payload.equals(tally.payload);
    if (kind === ParcelKind.SnapshotEnd) continue;
    if (
      kind !== ParcelKind.SnapshotRecords ||
      !areSoundRecords(payload, 0, payload.length, FrameKind.Data)
    ) {
      throw damagedShipment('the snapshot holds a malformed record');
    }
    yield tally.add(payload);
  }
  if (!isWhole) throw damagedShipment('a part of the snapshot is missing');
}
