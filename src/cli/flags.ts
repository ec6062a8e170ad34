/* Every flag of every command, from which both the parser and the help are made. */
import { parseArgs } from 'node:util';
import { usageError } from './failure.js';

export interface Flag {
  help: string;
  /** What its value is called. A flag without one is a switch. */
  value?: string;
  choices?: readonly string[];
  number?: true;
  repeats?: true;
  /** It may also be given as `--no-<name>`. */
  negatable?: true;
}

export const FLAGS = {
  db: { value: 'NAME', help: 'Use this named database' },
  json: { help: 'Print JSON, one value a line' },
  string: { help: 'Take keys and values as strings, even if they look like JSON' },
  'encryption-key-file': { value: 'FILE', help: "The store's key; or set SLUICEDB_ENCRYPTION_KEY" },
  help: { help: 'Show this help' },

  start: { value: 'KEY', help: 'Begin at this key' },
  end: { value: 'KEY', help: 'Stop before this key' },
  prefix: { value: 'KEY', help: 'Only keys that begin with this string or these array elements' },
  'exclusive-start': { help: 'Leave out the start key' },
  'inclusive-end': { help: 'Include the end key' },
  reverse: { help: 'Go from the highest key to the lowest' },
  offset: { value: 'N', number: true, help: 'Skip this many' },
  limit: { value: 'N', number: true, help: 'Stop after this many' },

  encoding: {
    value: 'NAME',
    choices: ['msgpack', 'cbor', 'json', 'string', 'binary', 'ordered-binary'],
    help: 'msgpack, cbor, json, string, binary or ordered-binary',
  },
  'key-encoding': {
    value: 'NAME',
    choices: ['ordered-binary', 'uint32', 'binary'],
    help: 'ordered-binary, uint32 or binary',
  },
  compression: { negatable: true, help: 'Large values are compressed' },
  threshold: { value: 'BYTES', number: true, help: 'Compress values from this size on' },
  dictionary: { value: 'FILE', help: 'Compress with this dictionary' },
  'shared-structures': {
    value: 'KEY',
    help: 'The sharedStructuresKey, such as \'{"$symbol":"s"}\'',
  },
  'use-versions': { negatable: true, help: 'Each entry has a version' },
  'dup-sort': { help: 'A key may have many values' },
  expiry: { negatable: true, help: 'Entries may expire' },

  after: { value: 'TXNID', number: true, help: 'Begin after this commit, from the history' },
  values: { help: 'Print each entry: its key, a tab and its value' },
  count: { help: 'Print only how many there are' },
  file: { value: 'FILE', help: 'Read the value from this file, or with - from stdin' },
  version: { value: 'N', number: true, help: 'Store this version, instead of one more than now' },
  ttl: { value: 'MS', number: true, help: 'Expire after this many milliseconds' },
  key: { value: 'FIELD', repeats: true, help: 'Load plain records, each under this field of it' },
  records: { value: 'PATH', help: 'With --key: the records are in the array under this field' },
  'skip-bad': { help: 'With --key: report each record that cannot be stored, and go on' },
  merge: { help: 'Load a dump into databases that have entries already' },
  compact: { help: 'Leave free pages out of the copy' },

  servers: {
    value: 'URLS',
    repeats: true,
    help: 'NATS servers, with commas between; or set NATS_URL',
  },
  stream: { value: 'NAME', help: 'The stream that holds the store' },
  timeout: { value: 'MS', number: true, help: 'Give up starting after this long (15000)' },
  creds: { value: 'FILE', help: 'A NATS credentials file' },
  nkey: { value: 'FILE', help: 'A file with an NKey seed' },
  'tls-ca': { value: 'FILE', help: 'Use TLS, and trust this authority' },
  'tls-cert': { value: 'FILE', help: "The client's certificate" },
  'tls-key': { value: 'FILE', help: "The key of the client's certificate" },
  replicas: { value: 'N', number: true, help: 'How many servers hold a new stream' },
  snapshots: { value: 'N', number: true, help: 'How many snapshots the cluster keeps (2)' },
  'snapshot-after': { value: 'BYTES', number: true, help: 'Send a snapshot after this much' },
  'txn-id': { value: 'N', number: true, help: 'Stop after this commit' },
  time: { value: 'TIME', help: 'Stop at this time, such as 2030-01-31T12:00:00Z' },
} as const satisfies Record<string, Flag>;

export type FlagName = keyof typeof FLAGS;

type ValueOf<F> = F extends { repeats: true }
  ? string[]
  : F extends { number: true }
    ? number
    : F extends { choices: readonly (infer Choice)[] }
      ? Choice
      : F extends { value: string }
        ? string
        : boolean;

export type Flags = { [Name in FlagName]?: ValueOf<(typeof FLAGS)[Name]> };

export const COMMON_FLAGS: FlagName[] = ['json', 'encryption-key-file', 'help'];
export const BOUND_FLAGS: FlagName[] = [
  'start',
  'end',
  'prefix',
  'exclusive-start',
  'inclusive-end',
];
export const RANGE_FLAGS: FlagName[] = [...BOUND_FLAGS, 'reverse', 'offset', 'limit'];
export const SETTINGS_FLAGS: FlagName[] = [
  'encoding',
  'key-encoding',
  'compression',
  'threshold',
  'dictionary',
  'shared-structures',
  'use-versions',
  'dup-sort',
  'expiry',
];

const NEGATIVE_NUMBER = /^-\d/;
/** Hides a negative number from `parseArgs`. No real argument can hold this character. */
const SHIELD = '\0';

export function parseFlags(
  args: string[],
  allowed: FlagName[],
): { flags: Flags; operands: string[] } {
  const typeOf = (flag: Flag) => ({ type: flag.value ? 'string' : 'boolean' }) as const;
  const { tokens } = parseArgs({
    args: args.map((arg) => (NEGATIVE_NUMBER.test(arg) ? SHIELD + arg : arg)),
    options: Object.fromEntries(allowed.map((name) => [name, typeOf(FLAGS[name])])),
    // Its own messages run to several lines, so the checks are made below.
    strict: false,
    tokens: true,
  });
  const flags: Record<string, unknown> = {};
  const operands: string[] = [];
  for (const token of tokens) {
    if (token.kind === 'positional') operands.push(token.value.replace(SHIELD, ''));
    if (token.kind !== 'option') continue;
    const negated = token.name.startsWith('no-');
    const name = (token.rawName === '-h' ? 'help' : token.name.slice(negated ? 3 : 0)) as FlagName;
    const flag: Flag = FLAGS[name];
    if (!allowed.includes(name) || (negated && !flag.negatable)) {
      throw usageError(`There is no flag ${token.rawName} for this command`);
    }
    if (!flag.value) {
      if (token.value !== undefined) throw usageError(`${token.rawName} takes no value`);
      flags[name] = !negated;
    } else if (token.value === undefined || (!token.inlineValue && token.value.startsWith('--'))) {
      throw usageError(`--${name} needs a value: --${name} ${flag.value}`);
    } else {
      flags[name] = readValue(name, flag, token.value.replace(SHIELD, ''), flags[name]);
    }
  }
  return { flags, operands };
}

function readValue(name: string, flag: Flag, text: string, earlier: unknown): unknown {
  if (flag.repeats) return [...((earlier ?? []) as string[]), text];
  if (earlier !== undefined) throw usageError(`--${name} is given twice`);
  if (flag.choices && !flag.choices.includes(text)) {
    throw usageError(`--${name} must be ${flag.help}, not "${text}"`);
  }
  if (!flag.number) return text;
  if (!/^\d+$/.test(text)) throw usageError(`--${name} must be a whole number, not "${text}"`);
  if (!Number.isSafeInteger(Number(text))) throw usageError(`--${name} is too large: ${text}`);
  return Number(text);
}
