/*
 * With `encryptionKey`, frame payloads and the catalog are stored as:
 *
 *   sealed := nonce:12 ciphertext tag:16
 *
 * AES-256-GCM with a random nonce. Each file has a key of its own, derived with HKDF-SHA-256 from
 * the user's key, so that no key sees enough nonces for two to collide.
 */
const ALGORITHM = 'aes-256-gcm';
const KEY_SIZE = 32;
const NONCE_SIZE = 12;
const TAG_SIZE = 16;

export const CIPHER_OVERHEAD = NONCE_SIZE + TAG_SIZE;

export class Cipher {
  // Loaded here because it would add milliseconds to the start of every unencrypted store.
  private readonly crypto = process.getBuiltinModule('node:crypto');
  private readonly key: Uint8Array;

  constructor(userKey: Uint8Array, storeId: string, file: string) {
    const info = `sluicedb ${file}`;
    this.key = new Uint8Array(this.crypto.hkdfSync('sha256', userKey, storeId, info, KEY_SIZE));
  }

  /** `sequence` is authenticated too, so that a payload cannot be moved to another frame. */
  encrypt(plain: Uint8Array, sequence: number): Buffer {
    const nonce = this.crypto.randomBytes(NONCE_SIZE);
    const cipher = this.crypto.createCipheriv(ALGORITHM, this.key, nonce);
    cipher.setAAD(Buffer.from(String(sequence)));
    return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  /** Throws if the key is wrong or the bytes were changed. */
  decrypt(sealed: Uint8Array, sequence: number): Buffer {
    const nonce = sealed.subarray(0, NONCE_SIZE);
    const decipher = this.crypto.createDecipheriv(ALGORITHM, this.key, nonce, {
      authTagLength: TAG_SIZE,
    });
    decipher.setAAD(Buffer.from(String(sequence)));
    decipher.setAuthTag(sealed.subarray(-TAG_SIZE));
    const plain = decipher.update(sealed.subarray(NONCE_SIZE, -TAG_SIZE));
    decipher.final();
    return plain;
  }
}
