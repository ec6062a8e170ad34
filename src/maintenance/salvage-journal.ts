/* Reads every intact frame of the journal, also those that the chain of frames no longer reaches. */
import { readFileSync } from 'node:fs';
import { NO_BYTES } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import type { Cipher } from '../journal/cipher.js';
import type { Folder } from '../journal/folder.js';
import { damaged, hasSignature, SIGNATURE_SIZE } from '../journal/format.js';
import {
  checksumOf,
  FRAME_HEADER_SIZE,
  type FrameHeader,
  FrameKind,
  hasStaleMark,
  holdsChanges,
  readFrameHeader,
} from '../journal/frame.js';
import { RecordBuffer } from '../journal/record.js';
import { saltOf, SEGMENT_HEADER_SIZE, segmentHeader } from '../journal/segment.js';
import type { State } from '../journal/state.js';
import { areSoundRecords, isSoundHeader } from '../journal/validation.js';
import type { Report } from './report.js';

const STORE_ID_AT = SIGNATURE_SIZE + 4;

export function salvageJournal(
  folder: Folder,
  state: State | undefined,
  report: Report,
): { records: RecordBuffer; txnId: number } {
  const records = new RecordBuffer();
  let txnId = state?.next.txnId ?? 0;
  let sequence = state?.next.sequence;
  let storeId = state?.id;
  /** Where the first bytes are that follow the last good frame, and are not one. */
  let garbage: { path: string; offset: number } | undefined;
  const numbers = folder.list('segment').filter((number) => number >= (state?.next.segment ?? 0));
  if (state?.segmentExists && numbers[0] !== state.next.segment) {
    report.add(damaged(folder.segmentPath(state.next.segment), 0, 'the file is missing'));
  }
  for (const number of numbers) {
    const path = folder.segmentPath(number);
    const bytes = readFileSync(path);
    if (hasSignature(bytes, path))
      storeId ??= bytes.toString('hex', STORE_ID_AT, SEGMENT_HEADER_SIZE);
    const cipher = folder.cipher(storeId ?? '', `segment ${number}`);
    let end = SEGMENT_HEADER_SIZE;
    for (const [at, header] of framesOf(bytes, saltOf(segmentHeader(storeId ?? '', number)))) {
      if (!isSoundHeader(header) || header.sequence < (sequence ?? 0)) continue;
      const start = at + FRAME_HEADER_SIZE;
      const payload = bytes.subarray(start, start + header.length);
      const plain = header.kind === FrameKind.Seal ? NO_BYTES : unseal(payload, header, cipher);
      if (!plain || !areSoundRecords(plain, 0, plain.length, header.kind)) continue;
      const lost = header.sequence - (sequence ?? header.sequence);
      if (lost > 0 || at > end || garbage) {
        const place = garbage ?? { path, offset: end };
        const reason = lost > 0 ? `${lost} of its frames are lost` : 'some commits are lost';
        report.add(damaged(place.path, place.offset, reason));
      }
      if (holdsChanges(header.kind)) records.append(plain);
      sequence = header.sequence + 1;
      ({ txnId } = header);
      end = start + header.length;
      garbage = undefined;
      report.pulse();
    }
    const isClean = hasStaleMark(bytes, end) || bytes.subarray(end).every((byte) => byte === 0);
    if (!isClean) garbage ??= { path, offset: end };
  }
  if (garbage) {
    const { path, offset } = garbage;
    const message = `${path} is unreadable from offset ${offset} on: a write was cut short or damaged`;
    report.add(new SluiceError('SLUICE_TAIL_DROPPED', message));
  }
  return { records, txnId };
}

/** The frames whose checksums are right, with their offsets. */
function* framesOf(bytes: Buffer, salt: number): Generator<[number, FrameHeader]> {
  const marker = Buffer.alloc(4);
  marker.writeUInt32LE(salt);
  for (let at = SEGMENT_HEADER_SIZE; (at = bytes.indexOf(marker, at)) >= 0;) {
    const header = readFrameHeader(bytes, at, salt);
    const start = at + FRAME_HEADER_SIZE;
    const end = start + (header?.length ?? 0);
    if (header && end <= bytes.length && checksumOf(bytes, start, end) === header.payloadChecksum) {
      yield [at, header];
    }
    // A payload is never searched: it may hold a copy of a frame as a user's value.
    at = header ? end : at + 1;
  }
}

/** Returns undefined for a frame that fails authentication, which then counts as lost. */
function unseal(payload: Buffer, header: FrameHeader, cipher?: Cipher): Buffer | undefined {
  try {
    return cipher ? cipher.decrypt(payload, header.sequence) : payload;
  } catch {
    return undefined;
  }
}
