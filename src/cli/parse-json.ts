import { isObject } from './typed-json.js';

/** A quick test for a number that a double may not hold: many digits, or a large exponent. */
const SUSPECT = /(?:^|[\s:,[])-?(?:\d{16}|[\d.]+[eE]\+?\d{3})/;
const NEXT_TOKEN = /"|-?\d[\d.eE+-]*/g;
const INTEGER = /^-?\d+$/;
/** The one property of an object that carries a large integer through `JSON.parse`. */
const DIGITS = '\0sluicedb.digits';

/** Like `JSON.parse`, but an integer beyond 2^53 becomes a bigint instead of losing digits. */
export function parseJson(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (!SUSPECT.test(text)) return value;
  let marked = '';
  let copied = 0;
  NEXT_TOKEN.lastIndex = 0;
  for (let match; (match = NEXT_TOKEN.exec(text));) {
    const [token] = match;
    if (token === '"') {
      NEXT_TOKEN.lastIndex = endOfString(text, match.index);
    } else if (INTEGER.test(token) && !Number.isSafeInteger(Number(token))) {
      marked += text.slice(copied, match.index) + JSON.stringify({ [DIGITS]: token });
      copied = NEXT_TOKEN.lastIndex;
    } else if (!Number.isFinite(Number(token))) {
      throw new SyntaxError(`the number ${token} is too large`);
    }
  }
  if (copied === 0) return value;
  return JSON.parse(marked + text.slice(copied), (_name, part: unknown) =>
    isObject(part) && DIGITS in part ? BigInt(part[DIGITS] as string) : part,
  );
}

function endOfString(text: string, start: number): number {
  let at = start + 1;
  while (text[at] !== '"') at += text[at] === '\\' ? 2 : 1;
  return at + 1;
}
