import type { Database, Indexes, Key, RangeEntry, RangeOptions, Transaction } from '../../index.js';
import type { Command } from '../command.js';
import { optionsFromSettings, structuresKeyOf } from '../database-options.js';
import {
  type DatabaseLine,
  type EndLine,
  FORMAT,
  FORMAT_VERSION,
  type HeaderLine,
  MAX_LINE_SIZE,
} from '../dump-format.js';
import { entryJson } from '../entry-json.js';
import { explain, Failure, hasCode } from '../failure.js';
import { type Flags, RANGE_FLAGS, SETTINGS_FLAGS } from '../flags.js';
import { decodeKey, holdsBytes, showKey } from '../notation.js';
import { counted, print, report, showProgress } from '../output.js';
import { rangeFromFlags } from '../range.js';
import { needsSettings, type Opened, openSelection, titleOf, withStore } from '../store.js';
import { fromTyped, type JsonObject } from '../typed-json.js';
import { codecOf, type ValueCodec } from '../value-codec.js';

export const dump: Command = {
  summary: 'Write the store as JSON Lines',
  operands: [],
  flags: ['db', ...RANGE_FLAGS, 'string', ...SETTINGS_FLAGS],
  details: 'It takes all databases from one snapshot, and "load" restores them exactly.',
  examples: [
    'sluicedb dump store > store.jsonl',
    'sluicedb dump store --db users | gzip > users.gz',
  ],
  run: (path, _operands, flags) =>
    withStore(path, flags, 'read', async (root) => {
      // No await comes before the last source is made, so the names and settings fit the snapshot.
      const selection = openAtOneCommit(root, flags);
      const transaction = root.useReadTransaction();
      try {
        const { pageSize, history } = selection[0].stats;
        const sources = selection.map(
          (opened) => new Source(opened, transaction, rangeFromFlags(flags, opened.settings)),
        );
        const total = selection.reduce((sum, { stats }) => sum + stats.entryCount, 0);
        const databases = selection.filter(hasSettings).map(({ db }) => db.name);
        const version = history || selection.some(indexesOf) ? FORMAT_VERSION : 1;
        const header: HeaderLine = { format: FORMAT, version, pageSize, databases, history };
        await print(JSON.stringify(header));
        let entries = 0;
        for (const source of sources) {
          await print(JSON.stringify(source.heading()));
          for (const line of source.lines()) {
            await print(line);
            entries++;
            if (!process.stdout.isTTY) showProgress('Dumping', entries, entries / total);
          }
        }
        await print(JSON.stringify({ end: true, entries } satisfies EndLine));
      } finally {
        transaction.done();
      }
    }),
};

/** The first opening of a database may bring in later commits, which may have made another. */
function openAtOneCommit(root: Database, flags: Flags): Opened[] {
  for (;;) {
    const selection = openSelection(root, flags);
    const { lastTxnId } = selection[0].stats;
    if (selection.every(({ stats }) => stats.lastTxnId === lastTxnId)) return selection;
  }
}

function hasSettings({ stats }: Opened): boolean {
  return stats.settingsRecorded || stats.entryCount > 0;
}

function indexesOf({ stats }: Opened): Indexes | undefined {
  const declared = Object.entries(stats.indexes).map(
    ([name, { field, unique, multi }]) => [name, { field, unique, multi }] as const,
  );
  return declared.length > 0 ? Object.fromEntries(declared) : undefined;
}

/** The text of a line, or undefined if that is too long. */
function withinLimit(makeLine: () => JsonObject): string | undefined {
  try {
    const text = JSON.stringify(makeLine());
    // A UTF-16 unit takes at most three bytes.
    const fits = 3 * text.length <= MAX_LINE_SIZE || Buffer.byteLength(text) <= MAX_LINE_SIZE;
    return fits ? text : undefined;
  } catch (error) {
    if (isTooLong(error)) return undefined;
    throw error;
  }
}

function isTooLong(error: unknown): boolean {
  return hasCode(error, 'ERR_STRING_TOO_LONG') || explain(error) === 'Invalid string length';
}

/** The lines of one database. It reads the stored bytes, so that no value can be lost in decoding. */
class Source {
  private readonly raw: Database<Buffer>;
  private readonly structuresKey: Buffer | number | undefined;
  private readonly structures: Buffer | undefined;
  private readonly codec: ValueCodec;
  private undecodable = 0;

  constructor(
    private readonly opened: Opened,
    private readonly transaction: Transaction,
    private readonly range: RangeOptions,
  ) {
    const { db, settings } = opened;
    const options = { ...optionsFromSettings(settings), encoding: 'binary' as const };
    this.raw = holdsBytes(settings) ? (db as Database<Buffer>) : db.openDB(db.name, options);
    this.structuresKey = structuresKeyOf(settings);
    this.structures = this.readStructures();
    this.codec = codecOf(opened, this.structures);
  }

  heading(): DatabaseLine {
    const { db, settings } = this.opened;
    return {
      database: db.name,
      settings: hasSettings(this.opened) ? settings : null,
      structures: this.structures?.toString('base64'),
      indexes: indexesOf(this.opened),
    };
  }

  *lines(): Generator<string> {
    const { range, transaction, structuresKey } = this;
    const all = this.raw.getRange({ ...range, transaction, versions: true, binaryKeys: true });
    let listed = 0;
    for (const entry of all) {
      listed++;
      // Unless the settings are recorded, the raw view lists the structures as an entry.
      const isStructures = Buffer.isBuffer(structuresKey)
        ? structuresKey.equals(entry.key as Buffer)
        : structuresKey === entry.key;
      if (!isStructures) yield this.textOf(entry);
    }
    this.checkComplete(listed);
    if (this.undecodable === 0) return;
    const values = `${counted(this.undecodable, 'value')} of ${titleOf(this.opened.db.name)}`;
    report(`Warning: ${values} could not be decoded, and the dump has only the bytes`);
  }

  /** The engine may pass over a damaged page in silence. It knows how many entries there should be. */
  private checkComplete(listed: number): void {
    const { start, end, prefix, offset, limit } = this.range;
    if ([start, end, prefix, offset, limit].some((part) => part !== undefined)) return;
    // Counted afterwards, so that an entry which has expired meanwhile is not missed.
    const expected = this.raw.getCount({ start: undefined, transaction: this.transaction });
    if (listed >= expected) return;
    throw new Failure(
      `Only ${listed} of the ${expected} entries of ${titleOf(this.opened.db.name)} could be ` +
        'read. Run "verify", and "repair" to save what is readable',
    );
  }

  /** A line that `load` could not read must not pass for a copy of the entry. */
  private textOf(entry: RangeEntry<Key, Buffer>): string {
    const { db, settings } = this.opened;
    const text =
      withinLimit(() => this.lineOf(entry)) ?? withinLimit(() => this.bytesLineOf(entry));
    if (text !== undefined) return text;
    const place = `${showKey(decodeKey(entry.key, settings), settings)} in ${titleOf(db.name)}`;
    throw new Failure(
      `The value of ${place} is too large for a dump, whose limit for a line is ` +
        `${MAX_LINE_SIZE} bytes. Copy the store with "backup"`,
    );
  }

  private bytesLineOf(entry: RangeEntry<Key, Buffer>): JsonObject {
    const line = entryJson({ ...entry, key: decodeKey(entry.key, this.opened.settings), value: 0 });
    delete line.value;
    return { ...line, bytes: entry.value.toString('base64') };
  }

  private lineOf(entry: RangeEntry<Key, Buffer>): JsonObject {
    const { db, settings, stats } = this.opened;
    const key = decodeKey(entry.key, settings);
    const bytes = entry.value;
    let line: JsonObject;
    try {
      line = entryJson({ ...entry, key, value: this.codec.decode(bytes) });
    } catch (error) {
      if (isTooLong(error)) throw error;
      if (!stats.settingsRecorded) {
        const place = `${showKey(key, settings)} in ${titleOf(db.name)}`;
        throw needsSettings(`Cannot decode ${place} as ${settings.encoding}: ${explain(error)}`);
      }
      this.undecodable++;
      return this.bytesLineOf(entry);
    }
    if (!this.encodesTo(line.value, bytes)) line.bytes = bytes.toString('base64');
    return line;
  }

  /** Whether `load` would make these very bytes of the JSON. */
  private encodesTo(json: unknown, bytes: Buffer): boolean {
    try {
      return bytes.equals(this.codec.encode(fromTyped(json)));
    } catch {
      return false;
    }
  }

  private readStructures(): Buffer | undefined {
    const { raw, structuresKey, opened } = this;
    if (structuresKey === undefined) return undefined;
    const stored = raw.getBinary(structuresKey);
    if (!stored || !opened.settings.dupSort || holdsBytes(opened.settings)) return stored;
    // With dupSort, lmdb-js leaves the earlier lists beside the one that the encoder loads.
    const encoder = opened.db.encoder as { getStructures(): unknown };
    return Buffer.from(codecOf(opened).encode(encoder.getStructures()));
  }
}
