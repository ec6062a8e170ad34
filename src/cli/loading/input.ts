/* The file or stdin that `load` reads, as UTF-8 however it was saved. */
import { createReadStream, statSync } from 'node:fs';
import { addAbortSignal } from 'node:stream';
import { explain, Failure, usageError } from '../failure.js';

const CHUNK_SIZE = 256 * 1024;
const HEAD_SIZE = 4;
const UNREADABLE: [start: RegExp, problem: string][] = [
  [/^(fffe0000|0000feff)/, 'is in UTF-32: save it as UTF-8'],
  [/^1f8b/, 'is compressed: pipe it through gunzip'],
  [/^504b0304/, 'is a zip archive, not JSON'],
];
/** How much of the text shows whether it is JSON. */
const SAMPLE_SIZE = 4096;

export class Input {
  readonly name: string;
  private readonly file: string | undefined;
  private readonly size: number;
  private bytesRead = 0;

  constructor(
    operand: string | undefined,
    private readonly signal: AbortSignal,
  ) {
    if (operand === undefined && process.stdin.isTTY) {
      throw usageError('Name a file to load, or pipe it in');
    }
    this.file = operand === '-' ? undefined : operand;
    this.name = this.file ?? 'stdin';
    const stats = this.file === undefined ? null : statSync(this.file, { throwIfNoEntry: false });
    if (stats === undefined) throw new Failure(`There is no file ${this.name}`);
    this.size = stats?.isFile() ? stats.size : 0;
  }

  /** How much has been read, if the size is known. */
  get fraction(): number | undefined {
    return this.size > 0 ? Math.min(this.bytesRead / this.size, 1) : undefined;
  }

  /** A byte-order mark is passed on. */
  async *utf8(): AsyncGenerator<Buffer> {
    let isFirst = true;
    for await (const chunk of this.converted()) {
      if (isFirst) this.refuseOtherFormat(chunk.toString('utf8', 0, SAMPLE_SIZE));
      isFirst = false;
      yield chunk;
    }
  }

  /** A title may stand above a table's header, and a stray line above JSON records. */
  private refuseOtherFormat(start: string): void {
    const text = start.trim();
    if (text === '' || /^[\s,]*[{[]/.test(text)) return;
    if (text.includes('\0')) throw new Failure(`${this.name} is a binary file, not JSON`);
    if (/^\s*(\{|\[\s*(\{|$))/m.test(text)) return;
    if (!/[,;\t]/.test(text) && !/\.[ct]sv$/i.test(this.name)) return;
    const format = /^[^,;\n]*\t/.test(text) ? 'TSV (CSV with tabs)' : 'CSV';
    throw new Failure(
      `${this.name} looks like ${format}, which load does not read: convert it to JSON`,
    );
  }

  private async *converted(): AsyncGenerator<Buffer> {
    let head: Buffer | undefined = Buffer.alloc(0);
    let convert = (bytes?: Buffer): Buffer | undefined => bytes;
    for await (let chunk of this.chunks()) {
      if (head) {
        chunk = head = Buffer.concat([head, chunk]);
        if (head.length < HEAD_SIZE) continue;
        convert = this.converterFor(head) ?? convert;
        head = undefined;
      }
      yield convert(chunk) as Buffer;
    }
    const rest = head ?? convert();
    if (rest) yield rest;
  }

  private async *chunks(): AsyncGenerator<Buffer> {
    const { file, signal } = this;
    const stream =
      file === undefined ? process.stdin : createReadStream(file, { highWaterMark: CHUNK_SIZE });
    try {
      for await (const chunk of addAbortSignal(signal, stream) as AsyncIterable<Buffer>) {
        this.bytesRead += chunk.length;
        yield chunk;
      }
    } catch (error) {
      signal.throwIfAborted();
      throw new Failure(`Cannot read ${this.name}: ${explain(error)}`);
    }
  }

  /** JSON starts with an ASCII character, so a zero byte marks UTF-16 as surely as a mark does. */
  private converterFor(head: Buffer): ((bytes?: Buffer) => Buffer) | undefined {
    const start = head.toString('hex', 0, HEAD_SIZE);
    const refusal = UNREADABLE.find(([pattern]) => pattern.test(start));
    if (refusal) throw new Failure(`${this.name} ${refusal[1]}`);
    const bigEndian = /^(feff|00)/.test(start);
    if (!bigEndian && !/^(fffe|..00)/.test(start)) return undefined;
    const decoder = new TextDecoder(bigEndian ? 'utf-16be' : 'utf-16le', { fatal: true });
    return (bytes) => {
      try {
        return Buffer.from(decoder.decode(bytes, { stream: bytes !== undefined }));
      } catch {
        throw new Failure(`${this.name} starts as UTF-16, but is damaged or cut short`);
      }
    };
  }
}
