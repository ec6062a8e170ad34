import type { Settings } from '../../index.js';

/**
 * Tells which databases of a dump hold blobs. `sluicedb/blobs` checks the very bytes of their keys
 * and values, so with another encoding every blob would count as damaged.
 */
export class BlobDatabases {
  private readonly found = new Set<string>();

  /** @param dumped The databases that the dump's header names. */
  constructor(private readonly dumped: (string | null)[]) {}

  /** Call it in the order of the dump, in which `name` and `name:parts` come before `name:uploads`. */
  includes(database: string | null, { encoding }: Settings): boolean {
    if (database === null) return false;
    const uploads = [database, database.replace(/:parts$/, '')]
      .map((name) => `${name}:uploads`)
      .find((name) => this.dumped.includes(name));
    if (encoding === 'binary' && uploads) this.found.add(database).add(uploads);
    return this.found.has(database);
  }
}
