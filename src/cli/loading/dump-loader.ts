import { holdsFields } from '../../base/settings.js';
import {
  asBinary,
  type DatabaseOptions,
  type Indexes,
  type Key,
  type Settings,
  SluiceError,
} from '../../index.js';
import { optionsFromFlags, optionsFromSettings } from '../database-options.js';
import {
  type DatabaseLine,
  type EndLine,
  type EntryLine,
  FORMAT_VERSION,
  isDumpHeader,
} from '../dump-format.js';
import { explain, Failure } from '../failure.js';
import type { Flags } from '../flags.js';
import { toKey } from '../notation.js';
import { counted, entriesText, report } from '../output.js';
import { checkNamesDiffer, parseJson } from '../parse-json.js';
import { checkFitsForeignData, openDatabase, type Opened, titleOf } from '../store.js';
import { fromBase64, fromTyped, isObject } from '../typed-json.js';
import { checkKept, codecOf, mayBeChanged, type ValueCodec } from '../value-codec.js';
import { BlobDatabases } from './blob-databases.js';
import type { Destination, Loader } from './destination.js';

const NOT_A_DUMP = 'This is not a dump. For records of your own, add --key FIELD';

interface Target extends Opened {
  /** Whether the stored bytes of a value mean here what they meant in the dumped database. */
  takesBytes: boolean;
  codec: ValueCodec;
  /** Whether values may be of types that the encoding lacks. */
  converts: boolean;
}

/** Restores what `dump` wrote. Flags replace the dumped settings. */
export class DumpLoader implements Loader {
  private readonly overrides: DatabaseOptions;
  private state: 'before' | 'inside' | 'after' = 'before';
  private target: Target | undefined;
  /** They are declared at the end: building an index is faster than keeping it. */
  private readonly indexes = new Map<string | null, Indexes>();
  private blobDatabases = new BlobDatabases([]);
  private databases = 0;
  private entries = 0;
  private expired = 0;

  constructor(
    private readonly destination: Destination,
    private readonly flags: Flags,
  ) {
    this.overrides = optionsFromFlags(flags);
  }

  take(text: string): void {
    const line = parseJson(text, true) as object;
    if (this.state === 'inside') checkNamesDiffer(text, line);
    if (this.state !== 'inside') this.begin(line);
    else if ('key' in line) this.restoreEntry(line);
    else if ('database' in line) this.target = this.restoreDatabase(line as DatabaseLine);
    else if ('end' in line) this.finish(line as EndLine);
    else throw new Failure('Expected an entry, a database or the end of the dump');
  }

  end(): void {
    if (this.state === 'before') throw new Failure(NOT_A_DUMP);
    if (this.state === 'inside') throw new Failure('The dump is cut short: it has no end line');
  }

  summary(): { text: string; json: object } {
    const { databases, expired } = this;
    const entries = this.destination.stored;
    const note = expired > 0 ? `, and left out ${expired} that had expired` : '';
    return {
      text: `Loaded ${entriesText(entries)} into ${counted(databases, 'database')}${note}`,
      json: { entries, databases, expired },
    };
  }

  /** Dumps may follow each other. */
  private begin(line: object): void {
    if (!isDumpHeader(line)) {
      if (this.state === 'after') throw new Failure('There is more after the end of the dump');
      throw new Failure(NOT_A_DUMP);
    }
    if (line.version !== 1 && line.version !== FORMAT_VERSION) {
      throw new Failure(`The dump has format ${line.version}, which needs a newer sluicedb`);
    }
    if (this.flags.db !== undefined && line.databases.length > 1) {
      throw new Failure('--db takes a dump of one database, as dump --db writes it');
    }
    const history = line.history && {
      maxBytes: line.history.maxBytes ?? Infinity,
      maxAge: line.history.maxAge ?? Infinity,
    };
    const root = this.destination.root(line.pageSize, history);
    const existing = [null, ...root.getStats().databases];
    for (const name of line.databases.map((dumped) => this.nameFor(dumped))) {
      if (existing.includes(name)) this.checkMayFill(openDatabase(root, name, {}));
    }
    this.blobDatabases = new BlobDatabases(line.databases);
    this.state = 'inside';
    this.target = undefined;
    this.entries = 0;
  }

  private finish({ entries }: EndLine): void {
    if (entries !== this.entries) {
      throw new Failure(`The dump should have ${entries} entries, and has ${this.entries}`);
    }
    this.buildIndexes();
    this.state = 'after';
  }

  /** One by one, so that an index which the entries do not fit costs none of the others. */
  private buildIndexes(): void {
    const problems: string[] = [];
    for (const [name, indexes] of this.indexes) {
      for (const [index, options] of Object.entries(indexes)) {
        try {
          openDatabase(this.destination.root(), name, { indexes: { [index]: options } });
        } catch (error) {
          if (!(error instanceof SluiceError)) throw error;
          problems.push(explain(error));
        }
      }
    }
    this.indexes.clear();
    if (problems.length === 0) return;
    const lacking = counted(problems.length, 'index', 'indexes');
    throw new Failure(`The dump is loaded, apart from ${lacking}: ${problems.join('. ')}`);
  }

  private restoreDatabase(line: DatabaseLine): Target | undefined {
    const { database, settings, structures, indexes } = line;
    const root = this.destination.root();
    const name = this.nameFor(database);
    if (settings === null) {
      if (this.flags.db === undefined) openDatabase(root, name, {});
      return undefined;
    }
    this.databases++;
    if (!isObject(settings)) throw new Failure('The database has no settings');
    const options = optionsFor(settings, this.overridesFor(database, settings));
    const opened = openDatabase(root, name, { ...options, sharedStructuresKey: undefined });
    const isEmpty = opened.stats.entryCount === 0;
    this.checkMayFill(opened);
    checkFitsForeignData(opened);
    const { encoding, keyEncoding, sharedStructuresKey } = opened.settings;
    const converts = encoding !== settings.encoding;
    // Bytes that refer to structures need the very same ones, so those must come first.
    const restoresStructures =
      structures !== undefined &&
      isEmpty &&
      !converts &&
      keyEncoding === settings.keyEncoding &&
      sharedStructuresKey === null;
    if (restoresStructures) {
      opened.db.putSync(options.sharedStructuresKey as Key, asBinary(fromBase64(structures)));
    }
    const db = root.openDB<unknown>(name, options);
    // Settings are recorded by a write, and a database without entries would see none.
    if (isEmpty) db.transactionSync(() => db.first({ start: undefined }) ?? db.clearSync());
    if (indexes && holdsFields(opened.settings)) this.indexes.set(name, indexes);
    else if (indexes) report(`Warning: with these settings ${titleOf(name)} loses its indexes`);
    const takesBytes = !converts && (structures === undefined || restoresStructures);
    return { ...opened, db, takesBytes, converts, codec: codecOf(opened) };
  }

  private nameFor(dumped: string | null): string | null {
    return this.flags.db === undefined ? dumped : this.flags.db || null;
  }

  private checkMayFill({ db, stats }: Opened): void {
    if (stats.entryCount === 0 || this.flags.merge) return;
    throw new Failure(`There are entries in ${titleOf(db.name)}. To add to them, give --merge`);
  }

  private overridesFor(database: string | null, settings: Settings): DatabaseOptions {
    if (!this.blobDatabases.includes(database, settings)) return this.overrides;
    const { compression, ...others } = this.overrides;
    if (Object.keys(others).length > 0) {
      report(`Warning: ${titleOf(database)} is for blobs, so only its compression can change`);
    }
    return compression === undefined ? {} : { compression };
  }

  private restoreEntry(line: EntryLine): void {
    const { target, destination } = this;
    if (!target) throw new Failure('The entry belongs to no database');
    const { db, settings } = target;
    const key = toKey(fromTyped(line.key), settings);
    const value = valueOf(line, target);
    const version = fromTyped(line.version) as number | undefined;
    const { expires } = line;
    if (!settings.expiry && expires !== undefined && this.overrides.expiry !== false) {
      throw new Failure(
        `The entry expires, but ${titleOf(db.name)} has no expiry. To keep it for ever, give --no-expiry`,
      );
    }
    this.entries++;
    if (expires === undefined) {
      return destination.put(db, key, value, version === undefined ? undefined : { version });
    }
    if (typeof expires !== 'number') throw new Failure('The time of expiry is not a number');
    if (expires <= Date.now()) return void this.expired++;
    destination.put(db, key, value, { version, expires: settings.expiry ? expires : undefined });
  }
}

function optionsFor(settings: Settings, overrides: DatabaseOptions): DatabaseOptions {
  const dumped = optionsFromSettings(settings);
  const options = { ...dumped, ...overrides };
  if (overrides.encoding) delete options.encoder;
  if (options.compression && dumped.compression) {
    // Each flag changes one thing, so --threshold keeps the dictionary.
    const [given, kept] = [options.compression, dumped.compression].map((compression) =>
      typeof compression === 'object' ? compression : {},
    );
    const { threshold = kept.threshold, dictionary = kept.dictionary } = given;
    options.compression = { threshold, dictionary };
  }
  return options;
}

function valueOf(line: EntryLine, { takesBytes, converts, codec, settings }: Target): unknown {
  if (line.bytes !== undefined && takesBytes) return asBinary(fromBase64(line.bytes));
  if (!('value' in line)) {
    if (line.bytes === undefined) throw new Failure('The entry has no value');
    throw new Failure('The value was dumped only as bytes, so it cannot be encoded anew');
  }
  const value = fromTyped(line.value);
  if (converts || mayBeChanged(value, settings.encoding))
    checkKept(codec, settings.encoding, value);
  return value;
}
