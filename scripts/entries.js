/** For each export of the package: its module in src/, and the class that is its default, if one is. */
export const ENTRIES = {
  index: { module: 'index' },
  level: { module: 'adapters/level/level', byDefault: 'SluiceLevel' },
  keyv: { module: 'adapters/keyv/keyv', byDefault: 'KeyvSluice' },
  blobs: { module: 'blobs/blobs' },
  nats: { module: 'replication/nats' },
};
