import type { AbstractSnapshot } from 'abstract-level';
import * as abstractLevel from 'abstract-level';
import { type GetOptions, SluiceError, type Transaction } from '../../index.js';

export interface ReadOptions {
  snapshot?: AbstractSnapshot | null;
}

/** The declarations of abstract-level leave out the constructor's parameter. */
const Snapshot = abstractLevel.AbstractSnapshot as new (options: object) => AbstractSnapshot;
if (!Snapshot) {
  const message = 'sluicedb/level needs abstract-level 3: npm install abstract-level@3';
  throw new SluiceError('SLUICE_INCOMPLETE_INSTALL', message);
}

/** What `db.snapshot()` returns. */
export class LevelSnapshot extends Snapshot {
  constructor(
    options: object,
    readonly transaction: Transaction,
  ) {
    super(options);
  }

  _close(): void {
    this.transaction.done();
  }
}

/** The options with which the store reads from the explicit snapshot, if there is one. */
export function sourceOf({ snapshot }: ReadOptions): GetOptions | undefined {
  if (snapshot == null) return undefined;
  if (snapshot instanceof LevelSnapshot) return { transaction: snapshot.transaction };
  throw new SluiceError('SLUICE_INVALID_OPTION', 'The snapshot belongs to another database');
}
