import { wrapError } from '../base/errors.js';
import { engine } from './engine.js';
import { EngineReader } from './engine-reader.js';
import { copyKey, type Environment } from './environment.js';
import type { HandleRegistry } from './handle-registry.js';
import type { PageSource, TableLookup } from './page-source.js';
import type { TreeBatch } from './tree-batch.js';
import type { TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';

/** The pages of a plain file, which the engine reads through its map. */
export class MappedSource implements PageSource {
  readonly maxLookups: number = Infinity;
  /** Keeps the key lists that another thread is reading from being collected. */
  private readonly prefetching = new Set<Buffer>();

  constructor(private readonly environment: Environment) {}

  newReader(onUnpinned: (reader: TreeReader) => void): TreeReader {
    return new EngineReader(this.environment, onUnpinned);
  }

  prepare({ found, absent, stillAbsent }: TableLookup, handles: HandleRegistry): TreeTable[] {
    // First, since the new tables may need the numbers.
    handles.forget(absent, stillAbsent);
    handles.attach(found);
    return found.filter((table) => !table.handle);
  }

  prefetch(table: TreeTable, keys: readonly Buffer[]): Promise<void> {
    // Each key is a length and its bytes, padded as the engine expects. A zero length ends them.
    const spaceFor = (key: Buffer): number => 4 + ((key.length + 12) & ~3);
    const list = Buffer.allocUnsafe(keys.reduce((size, key) => size + spaceFor(key), 4)).fill(0);
    let at = 0;
    for (const key of keys) {
      list.writeUInt32LE(key.length, at);
      copyKey(key, 0, key.length, list, at + 4, table.uint32);
      at += spaceFor(key);
    }
    return new Promise((resolve, reject) => {
      this.prefetching.add(list);
      engine.prefetch(table.raw.dbi.address, engine.getBufferAddress(list), (error) => {
        this.prefetching.delete(list);
        if (error) reject(wrapError('SLUICE_IO', 'Cannot read from the data file', error));
        else resolve();
      });
    });
  }

  split(batch: TreeBatch): Iterable<TreeBatch> {
    return [batch];
  }

  /** The handles stay open, since other threads read through them. */
  close(): void {}
}
