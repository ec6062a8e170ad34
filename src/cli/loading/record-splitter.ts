/*
 * Cuts UTF-8 into the JSON objects that it holds, whether they stand one a line, spread over
 * lines, or in one array. It only finds their ends: `JSON.parse` judges what is in between.
 */
import { isUtf8 } from 'node:buffer';
import { MAX_LINE_SIZE } from '../dump-format.js';
import { explain, Failure } from '../failure.js';

const [LF, CR, SPACE, QUOTE, BACKSLASH, COMMA, COLON] = Buffer.from('\n\r "\\,:');
const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = Buffer.from('{}[]');
/** Blanks, commas, the end-of-file mark of DOS, and the byte-order marks of joined files. */
const BETWEEN_RECORDS = new Set(Buffer.from(' \t\r\n,\x1a\ufeff'));

/** Above what any encoding holds, also as typed JSON. Each level costs `JSON.parse` dozens of bytes. */
const MAX_DEPTH = 10_000;

export class RecordSplitter {
  /** Where the current record starts. */
  private recordLine = 1;
  private recordNumber = 0;
  private line = 1;
  private afterCr = false;
  private isEmpty = true;
  private inArray = false;
  private depth = 0;
  private inString = false;
  private escaped = false;
  /** The last byte outside a string that is not blank. */
  private previous = 0;
  /** What earlier chunks held of the current record. */
  private parts: Buffer[] = [];
  private partsSize = 0;

  constructor(
    private readonly source: string,
    /** Gets the text of each record. What it throws is reported with the record's line. */
    private readonly take: (text: string) => void,
  ) {}

  push(chunk: Buffer): void {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at];
      if (byte === CR || (byte === LF && !this.afterCr)) this.line++;
      this.afterCr = byte === CR;
      if (this.inString) {
        if (byte === LF || byte === CR) throw this.fail('A string is not closed on its line');
        this.inString = this.escaped || byte !== QUOTE;
        this.escaped = !this.escaped && byte === BACKSLASH;
      } else if (this.depth === 0) {
        this.between(byte);
        start = at;
      } else if (byte > SPACE && this.closesRecord(byte)) {
        this.emit(chunk.subarray(start, at + 1));
      }
    }
    if (this.depth > 0) this.keep(chunk.subarray(start));
  }

  end(): void {
    // This is what a failed export leaves, so it must not pass as a list of no records.
    if (this.isEmpty) throw new Failure(`${this.source} is empty`);
    if (this.depth > 0) throw this.fail('The input ends inside this record');
    if (this.inArray) throw new Failure(`${this.source} is cut short: its array is not closed`);
  }

  private between(byte: number): void {
    if (BETWEEN_RECORDS.has(byte)) return;
    this.isEmpty = false;
    if (byte === (this.inArray ? CLOSE_ARRAY : OPEN_ARRAY)) {
      this.inArray = !this.inArray;
      return;
    }
    this.recordLine = this.line;
    this.recordNumber++;
    if (byte !== OPEN_OBJECT) throw this.fail('Expected a JSON object, which starts with {');
    this.depth = 1;
    this.previous = byte;
  }

  private closesRecord(byte: number): boolean {
    const { previous } = this;
    this.previous = byte;
    if (byte === QUOTE) {
      this.inString = true;
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      // Without this, one missing brace would draw the rest of the file into memory.
      const fits = previous === COLON || previous === OPEN_ARRAY || previous === COMMA;
      if (!fits || (previous === COMMA && this.depth === 1)) {
        throw this.fail(`Not valid JSON: a brace or comma is missing before line ${this.line}`);
      }
      if (++this.depth > MAX_DEPTH) {
        throw this.fail(`The record is nested too deeply: the limit is ${MAX_DEPTH} levels`);
      }
    } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      this.depth--;
    }
    return this.depth === 0;
  }

  private keep(part: Buffer): void {
    if ((this.partsSize += part.length) > MAX_LINE_SIZE) {
      throw this.fail(`The record is too large: the limit is ${MAX_LINE_SIZE} bytes`);
    }
    this.parts.push(part);
  }

  private emit(last: Buffer): void {
    if (this.parts.length > 0) this.keep(last);
    const bytes = this.parts.length === 0 ? last : Buffer.concat(this.parts.splice(0));
    this.partsSize = 0;
    if (!isUtf8(bytes)) throw this.fail('The text is not UTF-8: convert the file, say with iconv');
    try {
      this.take(bytes.toString());
    } catch (error) {
      throw this.fail(`${error instanceof SyntaxError ? 'Not valid JSON: ' : ''}${explain(error)}`);
    }
  }

  private fail(problem: string): Failure {
    // An array may be all on one line.
    const record = this.inArray ? ` (record ${this.recordNumber})` : '';
    return new Failure(`${this.source}, line ${this.recordLine}${record}: ${problem}`);
  }
}
