import { SluiceError, warn, wrapError } from '../base/errors.js';
import { freeIfLarge } from '../base/free-memory.js';
import { MiB } from '../base/limits.js';
import { clearInterval, setInterval } from '../base/timers.js';
import type { Folder } from '../journal/folder.js';
import type { Layer } from './layer.js';
import type { SpareBuffers } from './spare-buffers.js';
import { type Extent, SpillFile } from './spill-file.js';

const MAX_IN_MEMORY = 48 * MiB;
/** In milliseconds. */
const TRIM_INTERVAL = 2000;

/**
 * Layers that are checkpointed. The tree beneath an older snapshot lacks their records, so they
 * stay for as long as such a snapshot does. Only a bounded amount stays in memory: the layers that
 * were loaded longest ago go to a file, and come back when a snapshot reads them.
 */
export class RetiredLayers {
  /** Those that are still needed, each with its place in the file if it has one. */
  private readonly held = new Map<Layer, Extent | undefined>();
  /** Those of them that are in memory, in the order of their coming. */
  private readonly loaded = new Set<Layer>();
  private file: SpillFile | undefined;
  private timer: NodeJS.Timeout | undefined;
  private hasWarned = false;

  constructor(
    private readonly folder: Folder,
    private readonly spares: SpareBuffers,
  ) {}

  /** No read may be in the middle of a step. */
  add(layers: readonly Layer[]): void {
    for (const layer of layers.toReversed()) {
      for (const reader of layer.readers) if (reader.pins === 0) layer.readers.delete(reader);
      if (layer.readers.size === 0) {
        this.spares.give(layer);
      } else {
        this.held.set(layer, undefined);
        this.loaded.add(layer);
      }
    }
    if (this.held.size === 0) return;
    this.timer ??= setInterval(() => this.trim(), TRIM_INTERVAL).unref();
    this.trim();
  }

  close(): void {
    clearInterval(this.timer);
    this.file?.close();
    this.timer = this.file = undefined;
    this.held.clear();
    this.loaded.clear();
  }

  private trim(): void {
    for (const layer of this.held.keys()) {
      if (![...layer.readers].some(({ pins, ended }) => pins > 0 && !ended)) this.discard(layer);
    }
    if (this.held.size === 0) return this.close();
    let excess = -MAX_IN_MEMORY;
    for (const { records } of this.loaded) excess += records.length;
    try {
      for (const layer of this.loaded) {
        if (excess <= 0) break;
        excess -= layer.records.length;
        this.spill(layer);
      }
    } catch (cause) {
      if (!this.hasWarned)
        warn(wrapError('SLUICE_IO', 'Old snapshots have to stay in memory', cause));
      this.hasWarned = true;
    }
  }

  private spill(layer: Layer): void {
    const file = (this.file ??= new SpillFile(this.folder));
    const { bytes, length } = layer.records;
    const extent = this.held.get(layer) ?? file.write(bytes.subarray(0, length));
    this.held.set(layer, extent);
    this.unload(layer, () => {
      try {
        const reloaded = file.read(extent);
        this.loaded.add(layer);
        return reloaded;
      } catch (cause) {
        throw wrapError('SLUICE_IO', 'Cannot read an old snapshot', cause);
      }
    });
  }

  /** An iterator whose snapshot was ended may stay reachable for good, and the layer with it. */
  private discard(layer: Layer): void {
    const extent = this.held.get(layer);
    if (extent) this.file?.free(extent);
    this.held.delete(layer);
    this.unload(layer, () => {
      throw new SluiceError('SLUICE_SNAPSHOT_ENDED', 'The snapshot was ended');
    });
  }

  private unload(layer: Layer, reload: () => Buffer): void {
    const { bytes } = layer.records;
    layer.unload(reload);
    this.loaded.delete(layer);
    // Cursors still point at these bytes, and would keep them from being collected.
    freeIfLarge(bytes);
  }
}
