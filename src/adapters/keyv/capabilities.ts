const METHODS = [
  ...(['get', 'getMany', 'has', 'hasMany', 'set', 'setMany'] as const),
  ...(['delete', 'deleteMany', 'clear', 'disconnect', 'iterator'] as const),
];

/** Keyv 6's `KeyvStorageCapability`, spelt out so that the declarations compile beside Keyv 5 too. */
export interface Capabilities {
  compatible: true;
  store: 'keyvStorage';
  methods: Record<(typeof METHODS)[number], { exists: true; methodType: 'async' }>;
  /** `set` takes a time of expiry, and the store enforces it. */
  expires: true;
}

export function describeCapabilities(): Capabilities {
  const entries = METHODS.map((name) => [name, { exists: true, methodType: 'async' }]);
  const methods = Object.fromEntries(entries) as Capabilities['methods'];
  return { compatible: true, store: 'keyvStorage', methods, expires: true };
}
