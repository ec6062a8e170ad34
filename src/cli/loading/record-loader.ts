import { isDumpHeader } from '../dump-format.js';
import { Failure } from '../failure.js';
import type { Flags } from '../flags.js';
import { toKey } from '../notation.js';
import { counted } from '../output.js';
import { checkNamesDiffer, parseJson } from '../parse-json.js';
import { openChosen, type Opened } from '../store.js';
import { isObject, stringify } from '../typed-json.js';
import { checkKept, codecOf, mayBeChanged, type ValueCodec } from '../value-codec.js';
import type { Destination, Loader } from './destination.js';

const FIELDS_SHOWN = 10;

/** Stores a user's own records, each under the value of some of its fields. */
export class RecordLoader implements Loader {
  private target: Opened | undefined;
  private codec: ValueCodec | undefined;
  private replaced = 0;
  /** The keys of the records that reads do not see yet. */
  private readonly queuedKeys = new Set<string>();

  constructor(
    private readonly destination: Destination,
    private readonly fields: string[],
    private readonly flags: Flags,
  ) {}

  take(text: string): void {
    const record = parseJson(text) as Record<string, unknown>;
    if (!this.target && isDumpHeader(record)) {
      throw new Failure('This is a dump: load it without --key');
    }
    const parts = this.fields.map((field) => keyPart(record, field));
    const opened = this.open();
    const { db, settings } = opened;
    const key = toKey(parts.length === 1 ? parts[0] : parts, settings);
    const id = stringify(key);
    const replaces = !settings.dupSort && (this.queuedKeys.has(id) || db.doesExist(key));
    const holdsText = settings.encoding === 'string' || settings.encoding === 'binary';
    if (!holdsText) {
      checkNamesDiffer(text, record);
      if (mayBeChanged(record, settings.encoding)) {
        checkKept((this.codec ??= codecOf(opened)), settings.encoding, record);
      }
    }
    this.destination.put(db, key, holdsText ? text : record);
    this.queuedKeys.add(id);
    if (replaces) this.replaced++;
  }

  committed(): void {
    this.queuedKeys.clear();
  }

  end(): void {
    // An empty list loads as an empty database.
    this.open();
  }

  summary(): { text: string; json: object } {
    const { replaced, destination } = this;
    const note = replaced > 0 ? `, of which ${replaced} replaced one with the same key` : '';
    return {
      text: `Loaded ${counted(destination.stored, 'record')}${note}`,
      json: { entries: destination.stored, replaced },
    };
  }

  private open(): Opened {
    return (this.target ??= openChosen(this.destination.root(), this.flags, 'create'));
  }
}

function keyPart(record: Record<string, unknown>, field: string): unknown {
  const value = Object.hasOwn(record, field) ? record[field] : field.split('.').reduce(own, record);
  if (value === undefined) {
    const names = Object.keys(record).map((name) => JSON.stringify(name));
    const shown = names.length > FIELDS_SHOWN ? [...names.slice(0, FIELDS_SHOWN), '…'] : names;
    throw new Failure(`The record has no field "${field}" (it has ${shown.join(', ') || 'none'})`);
  }
  if (value === null || value === '' || isObject(value)) {
    const kind = isObject(value) ? 'an object' : JSON.stringify(value);
    throw new Failure(`The field "${field}" is ${kind}, which cannot be a key`);
  }
  return value;
}

function own(object: unknown, name: string): unknown {
  return isObject(object) && Object.hasOwn(object, name) ? object[name] : undefined;
}
