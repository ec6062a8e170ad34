/* Checks the options. No message shows a value, since any of them may be a misplaced secret. */
import type { RootDatabaseOptions, SluiceError } from '../index.js';
import type { Until } from '../shipping/types.js';
import { type Address, parseAddress } from './address.js';
import { invalidOption } from './errors.js';
import type { ClusterOptions, RestoreOptions } from './types.js';

export interface Settings {
  addresses: Address[];
  stream: string;
  replicas: number | undefined;
  timeout: number;
  snapshots: number;
  snapshotAfter: number | undefined;
  signal: AbortSignal;
  onSnapshot: ClusterOptions['onSnapshot'];
  onFailure: (error: SluiceError) => void;
  until: Until;
  /** For the NATS client. */
  client: Record<string, unknown>;
  /** For `open`. */
  store: RootDatabaseOptions;
}

type Check = [expected: string, accepts: (value: unknown) => boolean];

const integer = (min: number, max?: number): Check => [
  `an integer ${max ? `from ${min} to ${max}` : `of at least ${min}`}`,
  (value) =>
    Number.isSafeInteger(value) && Number(value) >= min && Number(value) <= (max ?? Infinity),
];
const ofType = (type: string): Check => [`of type ${type}`, (value) => typeof value === type];

const CHECKS: Record<string, Check> = {
  replicas: integer(1, 5),
  timeout: integer(1),
  snapshots: integer(1, 100),
  snapshotAfter: integer(1),
  txnId: integer(0),
  time: [
    'a Date, or milliseconds since 1970',
    (value) => ['number', 'object'].includes(typeof value) && Number.isFinite(Number(value)),
  ],
  signal: ['an AbortSignal', (value) => isSignal(value)],
  onSnapshot: ofType('function'),
  onFailure: ofType('function'),
  user: ofType('string'),
  pass: ofType('string'),
  token: ofType('string'),
  authenticator: [
    'a function, or an array of them',
    (value) => [value].flat().every((each) => typeof each === 'function'),
  ],
  tls: ofType('object'),
  connection: ofType('object'),
};

export function isSignal(value: unknown): value is AbortSignal {
  return typeof (value as AbortSignal | undefined)?.throwIfAborted === 'function';
}

export function settingsOf(options: RestoreOptions): Settings {
  if (typeof options !== 'object' || options === null) {
    throw invalidOption('The options must be an object with servers and stream');
  }
  const { servers, stream, ...others } = options;
  const given = new Map(Object.entries(others));
  for (const [name, [expected, accepts]] of Object.entries(CHECKS)) {
    const value: unknown = given.get(name);
    if (value != null && !accepts(value)) throw invalidOption(`${name} must be ${expected}`);
    given.delete(name);
  }
  if (typeof stream !== 'string' || !/^[\w-]{1,128}$/.test(stream)) {
    throw invalidOption('stream must be a name of up to 128 letters, digits, "-" and "_"');
  }
  const { user, pass, token, authenticator, tls, time } = options;
  const passed = Object.entries({ user, pass, token, authenticator, tls });
  return {
    addresses: addressesOf(servers),
    stream,
    replicas: options.replicas ?? undefined,
    timeout: options.timeout ?? 15_000,
    snapshots: options.snapshots ?? 2,
    snapshotAfter: options.snapshotAfter ?? undefined,
    signal: options.signal ?? new AbortController().signal,
    onSnapshot: options.onSnapshot,
    onFailure: options.onFailure ?? ((error) => process.emitWarning(error)),
    until: { txnId: options.txnId ?? undefined, time: time == null ? undefined : Number(time) },
    client: {
      ...options.connection,
      ...Object.fromEntries(passed.filter(([, value]) => value !== undefined)),
    },
    store: Object.fromEntries(given),
  };
}

function addressesOf(servers: unknown): Address[] {
  const addresses = [servers].flat().map(parseAddress);
  if (addresses.length > 0 && addresses.every((each) => each !== undefined)) return addresses;
  throw invalidOption(
    'servers must be one or more of host:port, nats://host:port or tls://host:port',
  );
}
