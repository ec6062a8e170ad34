export const [LF, CR, SPACE, QUOTE, BACKSLASH, COMMA, COLON] = Buffer.from('\n\r "\\,:');
export const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = Buffer.from('{}[]');

/** Above what any encoding holds, also as typed JSON. Each level costs `JSON.parse` dozens of bytes. */
export const MAX_DEPTH = 10_000;

/** Where a byte stands: within the value, at its end, just behind it, or where no JSON could have it. */
export type Verdict = 'within' | 'last' | 'behind' | 'open-string' | 'unseparated' | 'too-deep';

/** Finds the end of one JSON value. `JSON.parse` judges what is in between. */
export class RecordScanner {
  private first = 0;
  private depth = 0;
  private inString = false;
  private escaped = false;
  /** The last byte outside a string that is not blank. */
  private previous = 0;

  begin(byte: number): void {
    this.first = this.previous = byte;
    this.depth = byte === OPEN_OBJECT || byte === OPEN_ARRAY ? 1 : 0;
    this.inString = byte === QUOTE;
    this.escaped = false;
  }

  take(byte: number): Verdict {
    if (this.inString) {
      if (byte === LF || byte === CR) return 'open-string';
      this.inString = this.escaped || byte !== QUOTE;
      this.escaped = !this.escaped && byte === BACKSLASH;
      return this.inString || this.depth > 0 ? 'within' : 'last';
    }
    if (this.depth === 0) {
      const ends = byte <= SPACE || byte === COMMA || byte === CLOSE_ARRAY || byte === OPEN_OBJECT;
      return ends ? 'behind' : 'within';
    }
    if (byte <= SPACE) return 'within';
    const { previous } = this;
    this.previous = byte;
    if (byte === QUOTE) {
      this.inString = true;
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      // Without this, one missing brace would draw the rest of the file into memory.
      const fits = previous === COLON || previous === OPEN_ARRAY || previous === COMMA;
      const needsName = this.depth === 1 && this.first === OPEN_OBJECT;
      if (!fits || (previous === COMMA && needsName)) return 'unseparated';
      if (++this.depth > MAX_DEPTH) return 'too-deep';
    } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      if (--this.depth === 0) return 'last';
    }
    return 'within';
  }
}
