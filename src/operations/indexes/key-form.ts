/*
 * The keys of an index are stored in ordered-binary. That takes bytes for a key that is encoded
 * already, so the bytes of a field would be mistaken for other keys, and could not be read back.
 * They are stored as a string instead: a mark that sorts after all other text, and then hex digits.
 * A string that starts with the mark gets a second one.
 */
import { isBytes } from '../../base/realm.js';

const MARK = '\u{10ffff}';

export function toStoredForm(key: unknown): unknown {
  if (typeof key === 'string') return key.startsWith(MARK) ? MARK + key : key;
  if (typeof key !== 'object') return key;
  if (Array.isArray(key)) return key.map(toStoredForm);
  return isBytes(key) ? MARK + Buffer.from(key).toString('hex') : key;
}

export function fromStoredForm(key: unknown): unknown {
  if (Array.isArray(key)) return key.map(fromStoredForm);
  if (typeof key !== 'string' || !key.startsWith(MARK)) return key;
  const rest = key.slice(MARK.length);
  return rest.startsWith(MARK) ? rest : Buffer.from(rest, 'hex');
}
