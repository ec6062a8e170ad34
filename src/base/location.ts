import { join } from 'node:path';

const FOLDER_SUFFIX = '-sluice';

/** Where a store's files are. */
export interface Location {
  /** What the engine is given: a directory, or with `singleFile` the data file itself. */
  path: string;
  singleFile: boolean;
}

export function dataFileOf({ path, singleFile }: Location): string {
  return singleFile ? path : join(path, 'data.mdb');
}

/** The engine's own table of readers. */
export function readerFileOf({ path, singleFile }: Location): string {
  return singleFile ? `${path}-lock` : join(path, 'lock.mdb');
}

/** The folder that holds everything that sluicedb adds to an lmdb-js store. */
export function folderOf(location: Location): string {
  return dataFileOf(location) + FOLDER_SUFFIX;
}

export function dataFileBeside(folder: string): string {
  return folder.slice(0, -FOLDER_SUFFIX.length);
}
