/* `JSON.parse` rounds large integers and keeps only the last of two equal names, without a word. */
import { abridged, Failure } from './failure.js';
import { isObject } from './typed-json.js';

/** A quick test for a number that a double may not hold: many digits, or a long exponent. */
const SUSPECT = /(?:^|[\s:,[])-?(?:\d{16}|0\.0{200}|[\d.]+[eE][+-]?\d{3})/;
const NEXT_TOKEN = /"|-?\d[\d.eE+-]*/g;
const INTEGER = /^-?\d+$/;
const NOT_ZERO = /^[^eE]*[1-9]/;
/** The one property of an object that carries a large integer through `JSON.parse`. */
const DIGITS = '\0sluicedb.digits';

const [QUOTE, BACKSLASH, COLON, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\:{}');

/**
 * Like `JSON.parse`, but an integer beyond 2^53 becomes a bigint instead of losing digits.
 * @param isPrinted The text is from `JSON.stringify`, whose digits for a large number mean that number.
 */
export function parseJson(text: string, isPrinted = false): unknown {
  const value: unknown = JSON.parse(text);
  if (!SUSPECT.test(text)) return value;
  let marked = '';
  let copied = 0;
  NEXT_TOKEN.lastIndex = 0;
  for (let match; (match = NEXT_TOKEN.exec(text));) {
    const [token] = match;
    const number = Number(token);
    if (token === '"') {
      NEXT_TOKEN.lastIndex = endOfString(text, match.index);
    } else if (INTEGER.test(token) && !Number.isSafeInteger(number)) {
      if (isPrinted && String(number) === token) continue;
      marked += text.slice(copied, match.index) + JSON.stringify({ [DIGITS]: token });
      copied = NEXT_TOKEN.lastIndex;
    } else if (!Number.isFinite(number)) {
      throw new SyntaxError(`the number ${abridged(token)} is too large`);
    } else if (number === 0 && NOT_ZERO.test(token)) {
      throw new SyntaxError(`the number ${abridged(token)} is too close to zero`);
    }
  }
  if (copied === 0) return value;
  return JSON.parse(marked + text.slice(copied), (_name, part: unknown) =>
    isObject(part) && DIGITS in part ? BigInt(part[DIGITS] as string) : part,
  );
}

/** Throws if an object of this valid JSON has a name twice. `value` is what the text was parsed to. */
export function checkNamesDiffer(text: string, value: unknown): void {
  // Counting is much cheaper than comparing the names.
  let written = 0;
  for (let at = 0; at < text.length;) {
    const code = text.charCodeAt(at);
    if (code === COLON) written++;
    at = code === QUOTE ? endOfString(text, at) : at + 1;
  }
  if (written === countProperties(value)) return;
  const name = abridged(JSON.stringify(repeatedName(text) ?? DIGITS));
  throw new Failure(`The name ${name} occurs twice in one object, and only one could be kept`);
}

function countProperties(whole: unknown): number {
  let count = 0;
  for (const pending = [whole]; pending.length > 0;) {
    const value = pending.pop();
    if (typeof value !== 'object' || value === null) continue;
    const parts: unknown[] = Array.isArray(value) ? value : Object.values(value);
    if (parts !== value) count += parts.length;
    for (const part of parts) if (typeof part === 'object') pending.push(part);
  }
  return count;
}

function repeatedName(text: string): string | undefined {
  const objects: Set<string>[] = [];
  let lastString = '';
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      lastString = text.slice(at, endOfString(text, at));
      at += lastString.length - 1;
    } else if (code === OPEN_OBJECT) {
      objects.push(new Set());
    } else if (code === CLOSE_OBJECT) {
      objects.pop();
    } else if (code === COLON) {
      const name = JSON.parse(lastString) as string;
      const names = objects[objects.length - 1];
      if (names.has(name)) return name;
      names.add(name);
    }
  }
  return undefined;
}

function endOfString(text: string, start: number): number {
  for (let at = start; ;) {
    at = text.indexOf('"', at + 1);
    let backslashes = 0;
    while (text.charCodeAt(at - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
}
