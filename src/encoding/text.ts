/* Turns UTF-8 into strings. For a short one, a call into the runtime costs more than all the rest. */

const SHORT = 16;
const { fromCharCode } = String;

export function decodeText(bytes: Buffer, start: number, end: number): string {
  const isShort = end - start <= SHORT && start + SHORT <= bytes.length;
  if (!isShort || !isAscii(bytes, start, end)) return bytes.toString('utf8', start, end);
  return sixteenCharacters(bytes, start).substring(0, end - start);
}

function isAscii(bytes: Buffer, start: number, end: number): boolean {
  let bits = 0;
  while (start < end) bits |= bytes[start++];
  return bits < 0x80;
}

function sixteenCharacters(b: Buffer, at: number): string {
  // prettier-ignore
  return fromCharCode(
    b[at], b[at + 1], b[at + 2], b[at + 3], b[at + 4], b[at + 5], b[at + 6], b[at + 7],
    b[at + 8], b[at + 9], b[at + 10], b[at + 11], b[at + 12], b[at + 13], b[at + 14], b[at + 15],
  );
}
