/*
 * The keys of an index are stored in ordered-binary. That takes bytes for a key that is encoded
 * already, so the bytes of a field would be mistaken for other keys, and could not be read back.
 * They are stored as a string instead: a mark that sorts after all other text, and then hex digits.
 * A string that starts with the mark gets a second one.
 */
import { isBytes } from '../../base/realm.js';

const MARK_CODE = 0x10ffff;
const MARK = String.fromCodePoint(MARK_CODE);

/** Whether the key is stored as another. Most are not, and then nothing is copied. */
export function hasStoredForm(key: unknown): boolean {
  if (typeof key === 'string') return key.codePointAt(0) === MARK_CODE;
  return typeof key === 'object' && (Array.isArray(key) ? key.some(hasStoredForm) : isBytes(key));
}

export function toStoredForm(key: unknown): unknown {
  if (!hasStoredForm(key)) return key;
  if (Array.isArray(key)) return key.map(toStoredForm);
  return MARK + (typeof key === 'string' ? key : Buffer.from(key as Uint8Array).toString('hex'));
}

export function fromStoredForm(key: unknown): unknown {
  if (!hasStoredForm(key)) return key;
  if (Array.isArray(key)) return key.map(fromStoredForm);
  const rest = (key as string).slice(MARK.length);
  return rest.startsWith(MARK) ? rest : Buffer.from(rest, 'hex');
}
