import { SluiceError } from '../base/errors.js';
import { MAX_DATABASES } from '../base/limits.js';
import {
  findConflict,
  holdsFields,
  type Layout,
  layoutOf,
  PLAIN_LAYOUT,
  type Settings,
  sortsAlike,
} from '../base/settings.js';
import { encodeDefinition, type TableDefinition } from '../journal/catalog.js';
import { CLEAR, DEFINE, RecordBuffer } from '../journal/record.js';
import type { Incarnation, Table } from '../view/table.js';
import type { View } from '../view/view.js';
import type { Appender } from './appender.js';

/**
 * What the bytes of a handle's writes assume about their table. They are encoded without a lock, so
 * the assumptions are checked under the writer lock, by {@link grant}, before the bytes are stored.
 */
export class WriteIntent {
  incarnation: Incarnation;
  /** Once it has been granted or has used shared structures, it is for that incarnation alone. */
  isBound = false;
  /** Whether the shared structures that it has used are still stored. */
  hasItsStructures: () => boolean = () => true;
  /** It was refused, and will be again. */
  isOutdated = false;
  /** The definition of the table under which it was last granted. */
  grantedUnder: TableDefinition | undefined;
  /** The batch or stage that last listed it. */
  listedIn: object | undefined;

  constructor(
    readonly table: Table,
    readonly settings: Settings,
  ) {
    this.incarnation = table.incarnation;
  }

  /** Throws if one of the intents, whose writes are not committed yet, has other settings. */
  checkAgainst(others: readonly WriteIntent[]): void {
    for (const other of others) {
      const option = other.table === this.table && findConflict(other.settings, this.settings);
      if (option) throw settingsMismatch(this.table, option, other.settings, this.settings);
    }
  }
}

export function dropped(table: Table): SluiceError {
  return new SluiceError('SLUICE_DROPPED', `Cannot use ${table.title}: it was dropped`);
}

export function settingsMismatch(
  table: Table,
  option: keyof Settings,
  recorded: Settings,
  wanted: Settings,
): SluiceError {
  const show = ({ [option]: value }: Settings): string => {
    if (typeof value !== 'string') return value === null ? 'the default' : String(value);
    if (option === 'encoding' || option === 'keyEncoding') return `'${value}'`;
    const bytes = Buffer.from(value, 'base64');
    return `${JSON.stringify(bytes.toString('utf8', 0, 24))} (${bytes.length} bytes)`;
  };
  return new SluiceError(
    'SLUICE_SETTINGS_MISMATCH',
    `Cannot use ${table.title} with ${option} ${show(wanted)}: ` +
      `it was written with ${option} ${show(recorded)}`,
  );
}

/** The settings that the table's bytes are known to have, with `wanted` for what is not known. */
function knownSettings(view: View, table: Table, wanted: Settings): Settings {
  const { definition } = table;
  if (definition.settings) return definition.settings;
  const { dupSort, uint32 } = definition.layout;
  const other = wanted.keyEncoding === 'uint32' ? 'ordered-binary' : wanted.keyEncoding;
  const expiry = wanted.expiry && view.expiryIndexOf(table) !== undefined;
  return { ...wanted, dupSort, expiry, keyEncoding: uint32 ? 'uint32' : other };
}

/** Throws unless the table has these settings, or can be given them because it is empty. */
export function checkSettings(view: View, table: Table, wanted: Settings): 'same' | 'changed' {
  const known = knownSettings(view, table, wanted);
  const option = findConflict(known, wanted);
  if (!option) return 'same';
  if (!view.current.isEmpty(table)) throw settingsMismatch(table, option, known, wanted);
  if (table.indexes.length > 0 && !holdsFields(wanted)) {
    const message = `Cannot give ${table.title} another ${option} before its indexes are dropped`;
    throw new SluiceError('SLUICE_SETTINGS_MISMATCH', message);
  }
  if (table !== view.tables.root) return 'changed';
  // The engine cannot unset a flag of the root, nor keep names in a root that has one.
  const { layout } = table.definition;
  const { dupSort, uint32 } = layoutOf(wanted);
  if (layout.dupSort && !dupSort) throw settingsMismatch(table, 'dupSort', known, wanted);
  if (layout.uint32 && !uint32) throw settingsMismatch(table, 'keyEncoding', known, wanted);
  if ((dupSort || uint32) && view.names().length > 0) throw rootCannotHoldNames();
  return 'changed';
}

export function rootCannotHoldNames(): SluiceError {
  return new SluiceError(
    'SLUICE_SETTINGS_MISMATCH',
    'A store whose root database has dupSort or uint32 keys cannot have named databases or expiry',
  );
}

/** Records the intent's settings if they are new, or throws. The caller holds the writer lock. */
export function grant(intent: WriteIntent, view: View, appender: Appender): void {
  const { table, settings } = intent;
  const { definition } = table;
  if (table.dropped) throw dropped(table);
  if (intent.grantedUnder === definition) return;
  if (intent.isBound && (intent.incarnation !== table.incarnation || !intent.hasItsStructures())) {
    intent.isOutdated = true;
    const message = `Cannot write to ${table.title}: another opener gave it other settings`;
    throw new SluiceError('SLUICE_SETTINGS_MISMATCH', message);
  }
  const recorded = definition.settings;
  const layout = layoutOf(settings);
  const flagIsWrong = !recorded && layout.versions !== definition.layout.versions;
  if (
    checkSettings(view, table, settings) === 'changed' ||
    (flagIsWrong && view.current.isEmpty(table))
  ) {
    define(appender, { ...definition, layout, settings, born: appender.nextSequence() }, true);
  } else if (!recorded || (settings.sharedStructuresKey && !recorded.sharedStructuresKey)) {
    define(appender, { ...definition, settings }, false);
  }
  intent.incarnation = table.incarnation;
  intent.isBound = true;
  intent.grantedUnder = table.definition;
}

/** Journals a new, empty table. The caller holds the writer lock. */
export function createTable(view: View, appender: Appender, name: string, layout: Layout): Table {
  const { count, nextId, root } = view.tables;
  if (!sortsAlike(root.definition.layout, PLAIN_LAYOUT)) {
    throw rootCannotHoldNames();
  }
  if (count > MAX_DATABASES) {
    const message = `A store can hold ${MAX_DATABASES} named databases`;
    throw new SluiceError('SLUICE_TOO_MANY_DATABASES', message);
  }
  const born = appender.nextSequence();
  define(appender, { id: nextId, name, born, layout, settings: null }, true);
  return view.tables.get(name) as Table;
}

/** Journals a definition outside any commit. The caller holds the writer lock. */
export function define(appender: Appender, definition: TableDefinition, afresh: boolean): void {
  const records = new RecordBuffer();
  if (afresh) records.appendControl(CLEAR, definition.id);
  records.appendControl(DEFINE, definition.id, encodeDefinition(definition));
  appender.appendAside(records);
}
