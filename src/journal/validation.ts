/*
 * A checksum shows that bytes are as they were written, not that their writer was sound. These
 * checks keep whatever a reader takes from a file from crashing it, or sending it in circles.
 */
import { MAX_KEY_SIZE } from '../base/limits.js';
import { ROOT_TABLE, type TableDefinition } from './catalog.js';
import { CONFIRMATION_SIZE } from './confirmation.js';
import { CLOCK_SIZE, type FrameHeader, FrameKind } from './frame.js';
import {
  CLEAR,
  CONFIGURE,
  DROP,
  identityEnd,
  isControl,
  keyEnd,
  PUT,
  RECORD_HEADER_SIZE,
  recordEnd,
  REMOVE,
  tableOf,
} from './record.js';

type Check = (value: unknown) => boolean;

const isCount: Check = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const isPositive: Check = (value) => isCount(value) && value !== 0;
const isTableId: Check = (value) => isCount(value) && (value as number) < 2 ** 31;
const isFlag: Check = (value) => typeof value === 'boolean';
const isString: Check = (value) => typeof value === 'string';
const orNull =
  (check: Check): Check =>
  (value) =>
    value === null || check(value);
const optional =
  (check: Check): Check =>
  (value) =>
    value === undefined || check(value);
const oneOf =
  (...allowed: string[]): Check =>
  (value) =>
    allowed.includes(value as string);

function shape(fields: Record<string, Check>): Check {
  return (value) =>
    typeof value === 'object' &&
    value !== null &&
    Object.entries(fields).every(([name, check]) =>
      check((value as Record<string, unknown>)[name]),
    );
}

const hasDefinitionFields = shape({
  id: isTableId,
  name: orNull((value) => typeof value === 'string' && Buffer.byteLength(value) <= MAX_KEY_SIZE),
  born: isCount,
  layout: shape({ dupSort: isFlag, uint32: isFlag, versions: isFlag }),
  settings: orNull(
    shape({
      encoding: oneOf('msgpack', 'cbor', 'json', 'string', 'binary', 'ordered-binary', 'custom'),
      keyEncoding: oneOf('ordered-binary', 'uint32', 'binary', 'custom'),
      useVersions: isFlag,
      dupSort: isFlag,
      expiry: isFlag,
      compression: isFlag,
      threshold: (value) => typeof value === 'number',
      dictionary: orNull(isString),
      sharedStructuresKey: orNull(isString),
    }),
  ),
  index: optional(
    shape({
      name: isString,
      of: isTableId,
      field: (value) => [value].flat().every(isString),
      unique: isFlag,
      multi: isFlag,
      state: oneOf('outdated', 'building', 'ready'),
      reached: optional(isString),
    }),
  ),
});

function isDefinition(value: unknown): value is TableDefinition {
  if (!hasDefinitionFields(value)) return false;
  const { id, name } = value as TableDefinition;
  return (id === ROOT_TABLE) === (name === null);
}

const isStoreDefinition = shape({
  history: optional(
    shape({
      maxBytes: orNull(isPositive),
      maxAge: orNull(isPositive),
      from: shape({ txnId: isCount, sequence: isPositive }),
    }),
  ),
  lineage: optional(
    shape({ id: isString, epoch: isCount, role: oneOf('primary', 'replica', 'superseded') }),
  ),
});

export function isCatalog(value: unknown): boolean {
  const store = optional(isStoreDefinition);
  if (!shape({ nextId: isTableId, tables: Array.isArray, store })(value)) return false;
  const { nextId, tables } = value as { nextId: number; tables: unknown[] };
  return (
    tables.every(isDefinition) &&
    tables.some(({ id }) => id === ROOT_TABLE) &&
    tables.every(({ id }) => id < nextId) &&
    new Set(tables.map(({ id }) => id)).size === tables.length &&
    new Set(tables.map(({ name }) => name)).size === tables.length
  );
}

const isFingerprint = shape({ txnId: isCount, digest: isCount });

/** Whether this is a state, leaving aside its catalog, which may be encrypted. */
export const isStateOutline = shape({
  id: (value) => typeof value === 'string' && /^[0-9a-f]{32}$/.test(value),
  next: shape({
    segment: isPositive,
    sequence: isPositive,
    previous: (value) => isCount(value) && (value as number) < 2 ** 32,
    txnId: isCount,
  }),
  segmentExists: optional(isFlag),
  tree: isFingerprint,
  committing: optional(isPositive),
  announcedIn: optional(isPositive),
  leasedUntil: optional(isCount),
  replacement: optional(isFingerprint),
});

/** Undefined if the text is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function isSoundHeader({ kind, length, sequence, durable, txnId }: FrameHeader): boolean {
  const isKnown = kind === FrameKind.Seal ? length === 0 : kind in FrameKind;
  return isKnown && isCount(txnId) && isCount(durable) && durable < sequence;
}

/** Whether the bytes are whole records, of the sorts that a frame of this kind may hold. */
export function areSoundRecords(
  bytes: Buffer,
  start: number,
  end: number,
  kind: FrameKind,
): boolean {
  if (kind === FrameKind.Confirmation) return end - start === CONFIRMATION_SIZE;
  if (kind === FrameKind.Clock) return end - start === CLOCK_SIZE;
  for (let at = start; at < end;) {
    if (at + RECORD_HEADER_SIZE > end) return false;
    const op = bytes[at];
    const valueStart = keyEnd(bytes, at);
    const next = recordEnd(bytes, at);
    if (op < PUT || op > CONFIGURE || next < valueStart || next > end || tableOf(bytes, at) < 0) {
      return false;
    }
    const keyLength = valueStart - at - RECORD_HEADER_SIZE;
    if (kind === FrameKind.Announcement && op !== REMOVE && op !== CLEAR) return false;
    if (isControl(op)) {
      if (kind === FrameKind.Data || keyLength > 0 || !isSoundControl(bytes, at)) return false;
    } else if (keyLength > MAX_KEY_SIZE || identityEnd(bytes, at) - valueStart > MAX_KEY_SIZE) {
      return false;
    }
    at = next;
  }
  return true;
}

function isSoundControl(bytes: Buffer, at: number): boolean {
  const table = tableOf(bytes, at);
  const op = bytes[at];
  if (op === CLEAR || op === DROP) return op === CLEAR || table !== ROOT_TABLE;
  const definition = parseJson(bytes.toString('utf8', keyEnd(bytes, at), recordEnd(bytes, at)));
  if (op === CONFIGURE) return table === ROOT_TABLE && isStoreDefinition(definition);
  return isDefinition(definition) && definition.id === table && isTableId(table + 1);
}
