/*
 * Cuts UTF-8 into the JSON objects that it holds, whether they stand one a line, spread over
 * lines, or in one array.
 */
import { isUtf8 } from 'node:buffer';
import { MAX_LINE_SIZE } from '../dump-format.js';
import { Failure } from '../failure.js';
import { BadRecord, type Place, problemIn, type RecordFaults } from './record-faults.js';
import type { RecordPath } from './record-path.js';
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  CR,
  LF,
  MAX_DEPTH,
  OPEN_ARRAY,
  OPEN_OBJECT,
  RecordScanner,
  SPACE,
  type Verdict,
} from './record-scanner.js';

/** Blanks, commas, the end-of-file mark of DOS, and the byte-order marks of joined files. */
const BETWEEN_RECORDS = new Set(Buffer.from(' \t\r\n,\x1a\ufeff'));
const NO_OBJECT = 'Expected a JSON object, which starts with {';

export class RecordSplitter {
  /** With `passing`, it is in the rest of a record that is not JSON. */
  private state: 'between' | 'record' | 'passing' = 'between';
  private readonly scanner = new RecordScanner();
  /** Of the current record. */
  private place: Place = { line: 1 };
  private recordNumber = 0;
  private recordIndent = 0;
  private line = 1;
  /** The blanks with which the line starts, and whether it has had nothing else. */
  private indent = 0;
  private inIndent = true;
  private afterCr = false;
  private isEmpty = true;
  private inArray = false;
  /** What earlier chunks held of the current record. */
  private parts: Buffer[] = [];
  private partsSize = 0;

  /** @param path Where the records are, if they lie within a larger document. */
  constructor(
    private readonly faults: RecordFaults,
    private readonly path: RecordPath | undefined,
    /** Gets the text of each record. What it throws is reported with the record's place. */
    private readonly take: (text: string, place: Place) => void,
  ) {}

  push(chunk: Buffer): void {
    for (let rest: Buffer | undefined = chunk; rest;) rest = this.scan(rest);
  }

  end(): void {
    const { source } = this.faults;
    // This is what a failed export leaves, so it must not pass as a list of no records.
    if (this.isEmpty) throw new Failure(`${source} is empty`);
    while (this.state === 'record') this.push(this.giveUp('The input ends inside this record'));
    if (this.inArray) throw new Failure(`${source} is cut short: its array is not closed`);
    const problem = this.path?.problemAtEnd();
    if (problem) throw new Failure(`${source} ${problem}`);
  }

  /** Returns what is to be scanned again, if it has given up a record. */
  private scan(chunk: Buffer): Buffer | undefined {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at];
      const isFirstOfLine = this.count(byte);
      if (this.state === 'record') {
        const verdict = this.scanner.take(byte);
        if (verdict === 'within') continue;
        if (verdict !== 'last' && verdict !== 'behind') {
          return this.giveUp(this.problemOf(verdict), chunk.subarray(start));
        }
        this.emit(chunk.subarray(start, verdict === 'last' ? at + 1 : at));
        if (verdict === 'last') continue;
      }
      if (this.state === 'passing' && !(isFirstOfLine && this.mayStartRecord(byte))) continue;
      this.between(byte);
      start = at;
    }
    if (this.state === 'record') this.keep(chunk.subarray(start));
    return undefined;
  }

  /** Counts lines. Returns whether the byte is the first of its line that is not blank. */
  private count(byte: number): boolean {
    if (byte === CR || byte === LF) {
      if (byte === CR || !this.afterCr) this.line++;
      this.indent = 0;
      this.inIndent = true;
    } else if (this.inIndent && byte <= SPACE) {
      this.indent++;
    }
    this.afterCr = byte === CR;
    if (!this.inIndent || byte <= SPACE) return false;
    this.inIndent = false;
    return true;
  }

  private between(byte: number): void {
    const { path, inArray } = this;
    this.state = 'between';
    if ((!path || inArray || path.isAtTop) && BETWEEN_RECORDS.has(byte)) return;
    this.isEmpty = false;
    if (path && !inArray) return this.follow(path, byte);
    if (byte === (inArray ? CLOSE_ARRAY : OPEN_ARRAY)) {
      this.inArray = !inArray;
      return;
    }
    this.recordNumber++;
    this.place = { line: this.line, number: inArray ? this.recordNumber : undefined };
    this.recordIndent = this.indent;
    if (byte === OPEN_OBJECT || (inArray && this.faults.policy === 'skip')) {
      this.scanner.begin(byte);
      this.state = 'record';
    } else {
      this.faults.meet(this.place, NO_OBJECT);
      this.state = 'passing';
      // Such a line has nothing that goes on in the next.
      this.recordIndent = Infinity;
    }
  }

  private follow(path: RecordPath, byte: number): void {
    try {
      this.inArray = path.take(byte);
    } catch (error) {
      throw this.faults.failure({ line: this.line }, problemIn(error));
    }
  }

  /** The further lines of a record are indented, apart from the one that closes it. */
  private mayStartRecord(byte: number): boolean {
    if (this.recordIndent === Infinity) return true;
    return this.indent <= this.recordIndent && byte !== CLOSE_OBJECT && byte !== CLOSE_ARRAY;
  }

  private problemOf(verdict: Verdict): string {
    if (verdict === 'open-string') return 'A string is not closed on its line';
    return verdict === 'too-deep'
      ? `The record is nested too deeply: the limit is ${MAX_DEPTH} levels`
      : `Not valid JSON: a brace or comma is missing before line ${this.line}`;
  }

  /**
   * Gives up a record whose end cannot be found. It may have drawn in the records of later lines, so
   * this returns all from its start on, to be scanned again.
   */
  private giveUp(problem: string, rest: Buffer = Buffer.alloc(0)): Buffer {
    // In an array, lines say nothing of where the next record starts.
    if (this.inArray) throw this.faults.failure(this.place, problem);
    this.faults.meet(this.place, problem);
    this.state = 'passing';
    this.line = this.place.line;
    this.inIndent = this.afterCr = false;
    this.partsSize = 0;
    return this.parts.length === 0 ? rest : Buffer.concat([...this.parts.splice(0), rest]);
  }

  private keep(part: Buffer): void {
    if ((this.partsSize += part.length) > MAX_LINE_SIZE) {
      const problem = `The record is too large: the limit is ${MAX_LINE_SIZE} bytes`;
      throw this.faults.failure(this.place, problem);
    }
    this.parts.push(part);
  }

  private emit(last: Buffer): void {
    if (this.parts.length > 0) this.keep(last);
    const bytes = this.parts.length === 0 ? last : Buffer.concat(this.parts.splice(0));
    this.partsSize = 0;
    this.state = 'between';
    try {
      if (bytes[0] !== OPEN_OBJECT) throw new BadRecord(NO_OBJECT);
      if (!isUtf8(bytes))
        throw new BadRecord('The text is not UTF-8: convert the file, say with iconv');
      this.take(bytes.toString(), this.place);
    } catch (error) {
      if (error instanceof BadRecord) return this.faults.meet(this.place, error.message);
      throw this.faults.failure(this.place, problemIn(error));
    }
  }
}
