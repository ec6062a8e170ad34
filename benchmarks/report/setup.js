import { existsSync, readFileSync, statfsSync } from 'node:fs';
import os from 'node:os';

const GIB = 2 ** 30;
const FILE_SYSTEMS = new Map([
  [0xef53, 'ext4'],
  [0x58465342, 'XFS'],
  [0x9123683e, 'Btrfs'],
  [0x2fc12fc1, 'ZFS'],
  [0x794c7630, 'OverlayFS'],
  [0x01021994, 'tmpfs (in memory)'],
]);
const PACKAGES = [
  '../..',
  '../../node_modules/lmdb',
  '../../node_modules/msgpackr',
  '../node_modules/classic-level',
  '../node_modules/better-sqlite3',
  '../node_modules/@harperfast/rocksdb-js',
  '../node_modules/@mdn/browser-compat-data',
];

function installedVersions() {
  return PACKAGES.map((path) => new URL(`${path}/package.json`, import.meta.url))
    .filter((file) => existsSync(file))
    .map((file) => JSON.parse(readFileSync(file, 'utf8')))
    .map(({ name, version }) => `${name} ${version}`);
}

/** Where and how figures were measured. It is saved with each workload. */
export function describeSetup({ parent, rounds, scale, seconds }) {
  const memory = Math.round(os.totalmem() / GIB);
  const fileSystem = FILE_SYSTEMS.get(statfsSync(parent).type) ?? 'an unrecognized file system';
  const kernel = os.release().split('-')[0];
  return {
    Date: new Date().toISOString().slice(0, 'yyyy-mm-dd'.length),
    Hardware: `${os.availableParallelism()} cores of ${os.cpus()[0]?.model}, ${memory} GiB of memory`,
    System: `${os.type()} ${kernel} ${os.arch()}, ${fileSystem}, Node.js ${process.versions.node}`,
    Packages: installedVersions().join(', '),
    Options: `\`--rounds ${rounds} --scale ${scale} --seconds ${seconds}\``,
  };
}
