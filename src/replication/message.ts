/*
 * The messages of a stream. Numbers are little-endian, and the CRC-32 is of all that follows it.
 *
 *   message := checksum:u32 "sluice" version:u16 headerLength:u32 header body
 *
 * The header is JSON. The body is a manifest as JSON, or all or part of a shipment of commits.
 */
import { crc32 } from 'node:zlib';
import { SluiceError } from '../index.js';
import type { Epoch } from './epochs.js';

/** A commit. The digest tells it from another of the same number, and is 0 if it is not known. */
export interface Position {
  txnId: number;
  digest: number;
}

export interface Header {
  /** A claim is the manifest with which an epoch takes the stream. */
  kind: 'claim' | 'manifest' | 'commits';
  store: string;
  /**
   * A token that changes when a primary finds the stream empty. That primary may be an older state
   * of the store's files, with other commits under the same epoch and txnIds, and nothing shows it.
   */
  origin: string;
  epoch: Epoch;
  /** Its own place in the stream, and that of the latest manifest. */
  sequence: number;
  manifestAt: number;
  /** The last commit that the stream holds whole, with this message. */
  held: Position;
  /** The bytes of commits since the latest snapshot. */
  volume: number;
  /** Of commits: the one before them, and which piece of the shipment this is, from 0. */
  piece?: { previous: number; index: number; count: number };
}

export interface StoredSnapshot {
  /** The token of the epoch in which it was taken. */
  epoch: string;
  txnId: number;
  time: number;
  /** The stream has every later commit from this sequence on. */
  from: number;
  /** The object's id, and a sequence of the bucket that none of its chunks precedes. */
  object: string;
  base: number;
  chunks: number;
  size: number;
}

/** Both lists have the oldest first. */
export interface Manifest {
  epochs: Epoch[];
  snapshots: StoredSnapshot[];
}

export interface Message {
  header: Header;
  body: Buffer;
}

const SIGNATURE = 'sluice';
const VERSION = 1;
const PREFIX_SIZE = 16;

/** More than the prefix and any header take. */
export const ENVELOPE_SIZE = 512;

/** Asks the primary to pause, so that a replica can claim the stream. It fits at any sequence. */
export const KNOCK: Buffer = Buffer.from('sluice knock');

export function encodeMessage(header: Header, body: Uint8Array): Buffer {
  const json = Buffer.from(JSON.stringify(header));
  const bytes = Buffer.concat([Buffer.alloc(PREFIX_SIZE), json, body]);
  bytes.write(SIGNATURE, 4, 'latin1');
  bytes.writeUInt16LE(VERSION, 10);
  bytes.writeUInt32LE(json.length, 12);
  bytes.writeUInt32LE(crc32(bytes.subarray(4)), 0);
  return bytes;
}

/** A sound message at another sequence than its own is a copy, and counts as damaged. */
export function decodeMessage(data: Uint8Array, sequence: number): Message | 'knock' | 'damaged' {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  if (bytes.equals(KNOCK)) return 'knock';
  if (bytes.length < PREFIX_SIZE || bytes.toString('latin1', 4, 10) !== SIGNATURE) return 'damaged';
  if (bytes.readUInt32LE(0) !== crc32(bytes.subarray(4))) return 'damaged';
  if (bytes.readUInt16LE(10) > VERSION) {
    throw new SluiceError('SLUICE_NEWER_FORMAT', 'A later release of sluicedb wrote the stream');
  }
  const end = PREFIX_SIZE + bytes.readUInt32LE(12);
  const header = JSON.parse(bytes.toString('utf8', PREFIX_SIZE, end)) as Header;
  return header.sequence === sequence ? { header, body: bytes.subarray(end) } : 'damaged';
}

/** Without its manifest, a message tells only of its own epoch. */
export function manifestOf({ header, body }: Message): Manifest {
  if (header.kind === 'commits') return { epochs: [header.epoch], snapshots: [] };
  return JSON.parse(body.toString()) as Manifest;
}
