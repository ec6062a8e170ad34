import { statSync } from 'node:fs';
import { dataFileOf, folderOf, type Location } from '../base/location.js';
import { type Disk, realDisk } from '../journal/disk.js';
import { Folder } from '../journal/folder.js';
import type { EngineOptions } from '../tree/environment.js';

/** The engine's default, which the umask narrows. */
const DEFAULT_MODE = 0o664;

/** All that another thread needs to open the same store. */
export interface StoreFiles {
  location: Location;
  engine: EngineOptions;
  lockTimeout?: number | undefined;
}

export function openFolder(
  { location, engine, lockTimeout }: StoreFiles,
  disk: Disk = realDisk,
): Folder {
  const stats = statSync(dataFileOf(location), { throwIfNoEntry: false });
  const mode = stats?.mode ?? engine.permissionsMode ?? DEFAULT_MODE;
  return new Folder(folderOf(location), disk, mode & 0o666, engine.encryptionKey, lockTimeout);
}
