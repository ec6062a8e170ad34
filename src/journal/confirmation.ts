/*
 * The payload of the frame that follows a bulk commit: the fingerprint of the tree that it left.
 *
 *   confirmation := txnId:f64le digest:u32le
 */
import type { Fingerprint } from '../base/fingerprint.js';

export const CONFIRMATION_SIZE = 12;

export function encodeConfirmation({ txnId, digest }: Fingerprint): Buffer {
  const bytes = Buffer.alloc(CONFIRMATION_SIZE);
  bytes.writeUInt32LE(digest, bytes.writeDoubleLE(txnId));
  return bytes;
}

export function decodeConfirmation(bytes: Buffer, at: number): Fingerprint {
  return { txnId: bytes.readDoubleLE(at), digest: bytes.readUInt32LE(at + 8) };
}
