/*
 * An open file works as before when it is deleted, moved or renamed over, so an opener would go on
 * acknowledging commits that no later `open` finds. The guard asks what such an `open` would find
 * under the store's paths, and remembers for good if that is no longer what this opener has.
 */
import { type BigIntStats, statSync } from 'node:fs';
import { join } from 'node:path';
import { SluiceError, systemCode } from '../base/errors.js';
import { dataFileBeside } from '../base/location.js';
import { monotonicNow } from '../base/timers.js';
import { realDisk } from './disk.js';
import type { Folder } from './folder.js';
import { damaged, SIGNATURE_SIZE } from './format.js';
import type { Segment } from './segment.js';
import { rereadOutline, storeReplaced } from './state.js';

/** In milliseconds. A check is about ten system calls, so in a run of commits it does not show. */
const CHECK_INTERVAL = 20;
/** These hide the files for now, and say nothing about them. The next rotation reports them. */
const CANNOT_TELL = ['EMFILE', 'ENFILE', 'EACCES', 'EPERM'];

/** A guard outlasts each `Journal`, which is made anew when its opener falls behind a checkpoint. */
const guards = new WeakMap<Folder, FileGuard>();

/** What an opener's journal needs of its files. */
export interface Holdings {
  storeId: string;
  segments: readonly Segment[];
  /** The state was seen to start at this segment, and never goes back. */
  firstNumber: number;
  /** Frames above this sequence may be lost to a failed flush, which is reported as that. */
  durable: number;
}

export class FileGuard {
  /** Whether this opener has appended a frame. */
  hasWritten = false;
  private failure: SluiceError | undefined;
  /** The identities of the files, as `identify` gives them. */
  private dataFile: string | undefined;
  private writerLock: string | undefined;
  private readonly segments = new WeakMap<Segment, string | undefined>();
  private nextCheck = 0;
  /** The checksum of the state when it was last read, and where the journal started then. */
  private stateChecksum: number | undefined;
  private stateStart = 0;

  private constructor(private readonly folder: Folder) {}

  static of(folder: Folder): FileGuard {
    let guard = guards.get(folder);
    if (!guard) guards.set(folder, (guard = new FileGuard(folder)));
    return guard;
  }

  get isDue(): boolean {
    return monotonicNow() >= this.nextCheck;
  }

  /** Call it once the engine has the data file open. A guard that is not started checks nothing. */
  start(): void {
    this.dataFile = identify(lookUp(dataFileBeside(this.folder.path)));
  }

  /** Call it right after opening the segment. */
  watch(segment: Segment): void {
    this.segments.set(segment, identify(lookUp(segment.path)));
  }

  /** Remembers an error that says the files are damaged, gone or replaced. Others may pass. */
  report(error: unknown): void {
    if (!(error instanceof SluiceError)) return;
    if (error.code !== 'SLUICE_DATA_FILE_CHANGED' && error.code !== 'SLUICE_DAMAGED') return;
    const message = `${error.message}. Writes are refused until the store is opened again`;
    this.failure ??= new SluiceError(error.code, message);
  }

  throwIfFailed(): void {
    if (this.failure) throw this.failure;
  }

  /** Throws, now and from then on, unless the paths lead to the files that this opener has. */
  check(holdings: Holdings): void {
    this.throwIfFailed();
    try {
      if (this.dataFile !== undefined) this.compare(holdings);
    } catch (error) {
      this.report(error);
      if (!CANNOT_TELL.includes(systemCode(error) ?? '')) throw this.failure ?? error;
    }
    this.nextCheck = monotonicNow() + CHECK_INTERVAL;
  }

  /** A checkpoint writes the file that has the path, which may not be the one that is mapped here. */
  checkDataFile(): void {
    const path = dataFileBeside(this.folder.path);
    if (this.dataFile && identify(lookUp(path)) !== this.dataFile) throw storeReplaced(path);
  }

  /** The first segment that is not checkpointed. The state is parsed only if it has changed. */
  readStart(storeId: string): number {
    const checksum = readChecksum(this.folder.statePath);
    if (checksum === undefined || checksum !== this.stateChecksum) {
      this.stateStart = rereadOutline(this.folder, storeId).next.segment;
      this.stateChecksum = checksum;
    }
    return this.stateStart;
  }

  private compare({ storeId, segments, firstNumber, durable }: Holdings): void {
    this.checkDataFile();
    // Before the state, since a checkpoint replaces that before it deletes a segment.
    const problems = segments.map((segment) => this.problemOf(segment, durable));
    const start = this.readStart(storeId);
    if (start < firstNumber) throw storeReplaced(this.folder.statePath);
    const problem = problems.find((found, i) => found && segments[i].number >= start);
    if (problem) throw problem;
    this.checkWriterLock();
  }

  private problemOf(segment: Segment, durable: number): SluiceError | undefined {
    const { path, end } = segment;
    const stats = lookUp(path);
    if (!stats || identify(stats) !== this.segments.get(segment)) return storeReplaced(path);
    if (segment.isEmpty || segment.sequence - 1 > durable) return undefined;
    if (stats.size < end) return damaged(path, Number(stats.size), 'the file was cut short');
    if (segment.sealed) return undefined;
    // Copying an older version over the file keeps its identity, and may keep its size.
    const file = realDisk.open(path, false);
    try {
      if (file && segment.hasLastFrameIn(file)) return undefined;
      return damaged(path, end, 'the commit that ended there is gone');
    } finally {
      file?.close();
    }
  }

  /** A deleted lock file does no harm until another opener makes a new one, and locks that. */
  private checkWriterLock(): void {
    const path = join(this.folder.path, 'writer.lock');
    const found = identify(lookUp(path));
    this.writerLock ??= found;
    if (found && found !== this.writerLock) throw storeReplaced(path);
  }
}

function lookUp(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true, throwIfNoEntry: false });
  } catch (error) {
    // Windows answers EPERM for a deleted file that someone still has open.
    const code = systemCode(error);
    if (code === 'ENOTDIR' || (code === 'EPERM' && !realDisk.exists(path))) return undefined;
    throw error;
  }
}

function identify(stats: BigIntStats | undefined): string | undefined {
  return stats && `${stats.dev}:${stats.ino}`;
}

/** Unlike the time of its last change, a state's checksum differs however fast states follow each other. */
function readChecksum(statePath: string): number | undefined {
  const file = realDisk.open(statePath, false);
  if (!file) return undefined;
  try {
    const bytes = Buffer.alloc(4);
    return file.read(bytes, 0, 4, SIGNATURE_SIZE) === 4 ? bytes.readUInt32LE() : undefined;
  } finally {
    file.close();
  }
}
