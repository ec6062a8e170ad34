/*
 * All that is shipped is wrapped in parcels. Numbers are little-endian.
 *
 *   parcel := length:u32 checksum:u32 body
 *   body   := version:u8 0 stored | version:u8 1 salt:16 sealed(stored)
 *   stored := kind:u8 (0 payload | compressed(payload))
 *
 * `length` and the CRC-32 are those of the body. The random salt gives each parcel a key of its own.
 */
import { NO_BYTES } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { KiB, MAX_COMMIT_SIZE, MiB } from '../base/limits.js';
import { compress, inflate } from '../encoding/compression.js';
import { Cipher } from '../journal/cipher.js';
import { checksumOf } from '../journal/frame.js';

export enum ParcelKind {
  Commits = 1,
  SnapshotStart = 2,
  SnapshotRecords = 3,
  SnapshotEnd = 4,
}

export interface Parcel {
  kind: ParcelKind;
  payload: Buffer;
}

const VERSION = 1;
const HEADER_SIZE = 8;
const SALT_SIZE = 16;
/** The largest commit, with room for the definitions that go with it. */
const MAX_BODY_SIZE = MAX_COMMIT_SIZE + 256 * MiB;
const MIN_COMPRESSED = KiB;
const NO_DICTIONARY = { dictionary: NO_BYTES, prefix: 0 };

export function damagedShipment(reason: string, cause?: unknown): SluiceError {
  return new SluiceError('SLUICE_DAMAGED', `Replicated data is damaged: ${reason}`, { cause });
}

export function wrap({ kind, payload }: Parcel, key: Uint8Array | undefined): Buffer {
  const packed =
    payload.length >= MIN_COMPRESSED && compress(payload, 0, payload.length, NO_DICTIONARY, false);
  let parts = packed ? [Buffer.of(kind), packed] : [Buffer.of(kind, 0), payload];
  if (key) {
    const salt = process.getBuiltinModule('node:crypto').randomBytes(SALT_SIZE);
    parts = [salt, cipherOf(key, salt).encrypt(Buffer.concat(parts), VERSION)];
  }
  const parcel = Buffer.concat([
    Buffer.alloc(HEADER_SIZE),
    Buffer.of(VERSION, key ? 1 : 0),
    ...parts,
  ]);
  parcel.writeUInt32LE(parcel.length - HEADER_SIZE, 0);
  parcel.writeUInt32LE(checksumOf(parcel, HEADER_SIZE, parcel.length), 4);
  return parcel;
}

export function unwrap(bytes: Uint8Array, key: Uint8Array | undefined): Parcel {
  const parcel = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (parcel.length < HEADER_SIZE + 4 || parcel.readUInt32LE(0) !== parcel.length - HEADER_SIZE) {
    throw damagedShipment('its length is wrong');
  }
  if (parcel.readUInt32LE(4) !== checksumOf(parcel, HEADER_SIZE, parcel.length)) {
    throw damagedShipment('its checksum is wrong');
  }
  if (parcel[HEADER_SIZE] > VERSION) {
    throw new SluiceError(
      'SLUICE_NEWER_FORMAT',
      'The primary runs a later release of sluicedb: upgrade this one',
    );
  }
  const stored = decrypt(parcel.subarray(HEADER_SIZE + 2), parcel[HEADER_SIZE + 1] === 1, key);
  try {
    return {
      kind: stored[0],
      payload: stored[1] === 0 ? stored.subarray(2) : inflate(stored, 1, stored.length, NO_BYTES),
    };
  } catch (cause) {
    const isUndecodable = cause instanceof SluiceError && cause.code === 'SLUICE_DECODE_FAILED';
    throw isUndecodable ? damagedShipment('it cannot be decompressed', cause) : cause;
  }
}

/** The parcels in a stream of bytes, however that is cut up. */
export async function* unwrapAll(
  chunks: AsyncIterable<Uint8Array>,
  key: Uint8Array | undefined,
): AsyncGenerator<Parcel> {
  let held: Uint8Array[] = [];
  let size = 0;
  let needed = HEADER_SIZE;
  for await (const chunk of chunks) {
    held.push(chunk);
    size += chunk.length;
    if (size < needed) continue;
    let bytes = Buffer.concat(held);
    for (; bytes.length >= (needed = sizeOfFirst(bytes)); bytes = bytes.subarray(needed)) {
      yield unwrap(bytes.subarray(0, needed), key);
    }
    [held, size] = [[bytes], bytes.length];
  }
  if (size > 0) throw damagedShipment('it is cut short');
}

function sizeOfFirst(bytes: Buffer): number {
  const length = bytes.length < HEADER_SIZE ? 0 : bytes.readUInt32LE(0);
  if (length > MAX_BODY_SIZE) throw damagedShipment('its length is wrong');
  return HEADER_SIZE + length;
}

function cipherOf(key: Uint8Array, salt: Buffer): Cipher {
  return new Cipher(key, salt.toString('hex'), 'parcel');
}

function decrypt(body: Buffer, isEncrypted: boolean, key: Uint8Array | undefined): Buffer {
  const refuse = (reason: string, cause?: unknown): SluiceError =>
    new SluiceError('SLUICE_WRONG_ENCRYPTION_KEY', `The primary ${reason}`, { cause });
  if (!isEncrypted && key) throw refuse('is not encrypted, but an encryptionKey was given');
  if (!isEncrypted) return body;
  if (!key) throw refuse('is encrypted, but no encryptionKey was given');
  try {
    return cipherOf(key, body.subarray(0, SALT_SIZE)).decrypt(body.subarray(SALT_SIZE), VERSION);
  } catch (cause) {
    throw refuse('has another encryptionKey', cause);
  }
}
