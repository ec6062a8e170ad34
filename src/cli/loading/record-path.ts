import { abridged } from '../failure.js';
import {
  BACKSLASH,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COMMA,
  MAX_DEPTH,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  SPACE,
} from './record-scanner.js';

/** No path that someone types has a longer name in it. */
const MAX_NAME_SIZE = 4096;
const ARRAYS_SHOWN = 5;
/** Arrays that lie deeper are not suggested. */
const DEPTH_SHOWN = 4;

/** An object or array that is open, and the name or index of its current member. */
interface Level {
  closer: number;
  member: string | number | undefined;
}

/**
 * Follows the JSON around the records, without keeping it, to find the array at a path such as
 * `data.items`. Each of several documents in a row may have one. Its errors are SyntaxErrors.
 */
export class RecordPath {
  private readonly levels: Level[] = [];
  private inString = false;
  private escaped = false;
  /** The bytes of a member's name, while it is being read. */
  private name: number[] | undefined;
  /** The last byte outside a string that is not blank. */
  private previous = 0;
  private isFound = false;
  /** The paths of some arrays of objects, for the message if the path leads to none. */
  private readonly others = new Set<string>();

  constructor(private readonly path: string) {}

  /** Whether it is between documents. */
  get isAtTop(): boolean {
    return this.levels.length === 0;
  }

  /** Returns true for the bracket that opens the records. The next byte is the one after their array. */
  take(byte: number): boolean {
    if (this.inString) {
      this.continueString(byte);
    } else if (byte > SPACE) {
      const opensRecords = this.takeToken(byte);
      this.previous = opensRecords ? CLOSE_ARRAY : byte;
      this.isFound ||= opensRecords;
      return opensRecords;
    }
    return false;
  }

  /** What is wrong with the input, if it ends here. */
  problemAtEnd(): string | undefined {
    if (!this.isAtTop) return 'is cut short: its JSON is not closed';
    if (this.isFound) return undefined;
    const others = [...this.others].map((path) =>
      path ? abridged(path) : 'the top (leave out --records)',
    );
    const hint = others.length > 0 ? `. It has arrays of objects at: ${others.join(', ')}` : '';
    return `has no array at "${this.path}"${hint}`;
  }

  private takeToken(byte: number): boolean {
    const { levels } = this;
    const level = levels.at(-1);
    if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) return this.open(byte);
    if (!level) throw new SyntaxError('a document starts with { or [');
    if (byte === QUOTE) {
      this.inString = true;
      if (level.member === undefined) this.name = [QUOTE];
    } else if (byte === COMMA) {
      level.member = typeof level.member === 'number' ? level.member + 1 : undefined;
    } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      if (levels.pop()?.closer !== byte) throw new SyntaxError('the brackets do not match');
    }
    return false;
  }

  private open(byte: number): boolean {
    const { levels, others } = this;
    if (!this.isAtTop && levels.at(-1)?.member === undefined) {
      throw new SyntaxError('a name or a brace is missing');
    }
    if (byte === OPEN_ARRAY && this.isAtPath()) return true;
    const startsList = byte === OPEN_OBJECT && this.previous === OPEN_ARRAY;
    if (startsList && others.size < ARRAYS_SHOWN && levels.length <= DEPTH_SHOWN + 1) {
      others.add(pathOf(levels.slice(0, -1)));
    }
    if (levels.length >= MAX_DEPTH) throw new SyntaxError('it is nested too deeply');
    const isArray = byte === OPEN_ARRAY;
    levels.push({ closer: isArray ? CLOSE_ARRAY : CLOSE_OBJECT, member: isArray ? 0 : undefined });
    return false;
  }

  /** A name may have dots of its own. */
  private isAtPath(): boolean {
    const { levels, path } = this;
    const mayBe = levels.length <= path.length && path.startsWith(String(levels[0]?.member ?? ''));
    return mayBe && pathOf(levels) === path;
  }

  private continueString(byte: number): void {
    if (byte < SPACE) throw new SyntaxError('a string is not closed on its line');
    this.inString = this.escaped || byte !== QUOTE;
    this.escaped = !this.escaped && byte === BACKSLASH;
    const { name } = this;
    if (!name) return;
    if (name.length <= MAX_NAME_SIZE) name.push(byte);
    if (this.inString) return;
    const text = Buffer.from(name).toString();
    (this.levels.at(-1) as Level).member =
      name.length > MAX_NAME_SIZE ? text : (JSON.parse(text) as string);
    this.name = undefined;
  }
}

function pathOf(levels: Level[]): string {
  return levels.map(({ member }) => member).join('.');
}
