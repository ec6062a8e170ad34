import { SluiceError } from '../../index.js';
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
import { BadRecord, type Place, problemIn, type RecordFaults } from './record-faults.js';

const FIELDS_SHOWN = 10;
const LIST_DEPTH = 3;
const CODES_OF_RECORDS = /^SLUICE_((INVALID|RESERVED)_(KEY|VALUE)|(KEY|VALUE)_TOO_LARGE)$/;

interface Parsed {
  record: object;
  text: string;
  place: Place;
}

/** Stores a user's own records, each under the value of some of its fields. */
export class RecordLoader implements Loader {
  private target: Opened | undefined;
  private codec: ValueCodec | undefined;
  private replaced = 0;
  /** By key: the records that reads do not see yet, less one if the key is new. */
  private readonly replacing = new Map<string, number>();

  constructor(
    private readonly destination: Destination,
    private readonly fields: string[],
    private readonly flags: Flags,
    private readonly faults: RecordFaults,
  ) {}

  take(text: string, place: Place): void {
    const record = blamingRecord(() => parseJson(text) as Record<string, unknown>);
    if (!this.target && isDumpHeader(record)) {
      throw new Failure('This is a dump: load it without --key');
    }
    const parts = this.fields.map((field) => this.keyPart(record, field));
    const opened = this.open();
    blamingRecord(() => this.store(opened, parts, { record, text, place }));
  }

  committed(): void {
    // Only now is it known which of them a unique index has refused.
    for (const count of this.replacing.values()) this.replaced += Math.max(count, 0);
    this.replacing.clear();
  }

  end(): void {
    this.committed();
    const { skipped, source } = this.faults;
    // The field or the file is wrong, and a script must not take that for success.
    if (skipped > 0 && this.destination.stored === 0) {
      throw new Failure(
        `Every record of ${source} is bad: ${counted(skipped, 'was', 'were')} skipped`,
      );
    }
    // An empty list loads as an empty database.
    this.open();
  }

  summary(): { text: string; json: object } {
    const { replaced } = this;
    const { stored: entries } = this.destination;
    const { skipped, policy } = this.faults;
    const notes = [
      replaced > 0 ? `, of which ${replaced} replaced one with the same key` : '',
      skipped > 0 ? `, and skipped ${counted(skipped, 'bad one')}` : '',
    ];
    return {
      text: `Loaded ${counted(entries, 'record')}${notes.join('')}`,
      json: policy === 'skip' ? { entries, replaced, skipped } : { entries, replaced },
    };
  }

  private open(): Opened {
    return (this.target ??= openChosen(this.destination.root(), this.flags, 'create'));
  }

  private store(opened: Opened, parts: unknown[], { record, text, place }: Parsed): void {
    const { db, settings } = opened;
    const key = toKey(parts.length === 1 ? parts[0] : parts, settings);
    const id = stringify(key);
    const { replacing } = this;
    const before = settings.dupSort
      ? undefined
      : (replacing.get(id) ?? (db.doesExist(key) ? 0 : -1));
    const holdsText = settings.encoding === 'string' || settings.encoding === 'binary';
    if (!holdsText) {
      checkNamesDiffer(text, record);
      if (mayBeChanged(record, settings.encoding)) {
        checkKept((this.codec ??= codecOf(opened)), settings.encoding, record);
      }
    }
    this.destination.put(db, key, holdsText ? text : record, undefined, (problem) => {
      replacing.set(id, (replacing.get(id) ?? 0) - 1);
      this.faults.meet(place, problem);
    });
    if (before !== undefined) replacing.set(id, before + 1);
  }

  private keyPart(record: Record<string, unknown>, field: string): unknown {
    const value = Object.hasOwn(record, field)
      ? record[field]
      : field.split('.').reduce(own, record);
    if (value === null || value === '' || isObject(value)) {
      const kind = isObject(value) ? 'an object' : JSON.stringify(value);
      throw new BadRecord(`The field "${field}" is ${kind}, which cannot be a key`);
    }
    if (value !== undefined) return value;
    const names = Object.keys(record).map((name) => JSON.stringify(name));
    const shown = names.length > FIELDS_SHOWN ? [...names.slice(0, FIELDS_SHOWN), '…'] : names;
    const list = this.target || this.flags.records ? undefined : pathOfList(record);
    const hint = list
      ? `. If the records are in ${JSON.stringify(list)}, name that with --records`
      : '';
    throw new BadRecord(
      `The record has no field "${field}" (it has ${shown.join(', ') || 'none'})${hint}`,
    );
  }
}

/** Marks what `work` throws as the fault of the record, unless it is one of the store. */
function blamingRecord<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof SluiceError && !CODES_OF_RECORDS.test(error.code)) throw error;
    throw new BadRecord(problemIn(error));
  }
}

/** The path of an array of objects within an object, if one lies near its top. */
function pathOfList(object: object, depth = LIST_DEPTH): string | undefined {
  const members = Object.entries(object as Record<string, unknown>);
  const list = members.find(([, value]) => Array.isArray(value) && isObject(value[0]));
  if (list || depth === 1) return list?.[0];
  for (const [name, value] of members) {
    const below = isObject(value) && pathOfList(value, depth - 1);
    if (below) return `${name}.${below}`;
  }
  return undefined;
}

function own(object: unknown, name: string): unknown {
  if (Array.isArray(object)) return /^\d+$/.test(name) ? object[Number(name)] : undefined;
  return isObject(object) && Object.hasOwn(object, name) ? object[name] : undefined;
}
