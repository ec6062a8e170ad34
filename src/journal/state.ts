/*
 * The state file says what the tree holds and where the journal takes over:
 *
 *   state := signature checksum:u32le json
 *
 * It is only ever replaced whole, by a rename.
 */
import { SluiceError } from '../base/errors.js';
import type { Fingerprint } from '../base/fingerprint.js';
import { MiB } from '../base/limits.js';
import { randomId } from '../base/random-id.js';
import { type Catalog, needsFormat2 } from './catalog.js';
import type { Folder } from './folder.js';
import { damaged, hasSignature, SIGNATURE_SIZE, writeSignature } from './format.js';
import { checksumOf } from './frame.js';
import { isCatalog, isStateOutline, parseJson } from './validation.js';

/** Where a segment starts in the chain of frames. */
export interface Position {
  segment: number;
  sequence: number;
  /** The checksum of the frame before. */
  previous: number;
  /** The number of the last commit before it. */
  txnId: number;
}

export interface State {
  /** Random, and the same for the life of the store. */
  id: string;
  /** The first segment that is not checkpointed. */
  next: Position;
  /** Set if that segment's file was on disk before this state was, so that no crash can lose it. */
  segmentExists?: boolean;
  /** The data file that the journal belongs to. */
  tree: Fingerprint;
  /**
   * Set while the segments before this number are being checkpointed. The tree may hold any part
   * of them, and may be one commit further than `tree`.
   */
  committing?: number;
  /** The last segment that may hold an announcement or another frame of version 2, until it is checkpointed. */
  announcedIn?: number;
  /** Bulk commits may have taken the tree from `tree` up to the commit with this number. */
  leasedUntil?: number;
  /** Set while the data file is being swapped for a compacted copy, which this describes. */
  replacement?: Fingerprint;
  /** The tables as of `next`. */
  catalog: Catalog;
}

/** A state without its catalog, which is by far the most work to read. */
export type Outline = Omit<State, 'catalog'>;

/** With encryption the catalog is sealed, and stored in base64. */
type StoredState = Outline & { catalog: Catalog | string };

const JSON_OFFSET = SIGNATURE_SIZE + 4;
/** Room for thousands of tables that each have a dictionary of their own. */
const MAX_STATE_SIZE = 400 * MiB;

export function newState(tree: Fingerprint, catalog: Catalog): State {
  const id = randomId();
  // A copy of a store with history goes on counting where that one was.
  const { txnId } = catalog.store?.history?.from ?? tree;
  return { id, next: { segment: 1, sequence: 1, previous: 0, txnId }, tree, catalog };
}

/** Returns undefined if sluicedb has never opened this store for writing. */
export function readState(folder: Folder): State | undefined {
  const stored = readStored(folder);
  return stored && withCatalog(folder, stored);
}

/** Reads the state of a store that is open, which must still be the store with this `id`. */
export function rereadState(folder: Folder, id: string): State {
  return withCatalog(folder, rereadStored(folder, id));
}

export function rereadOutline(folder: Folder, id: string): Outline {
  return rereadStored(folder, id);
}

export function storeReplaced(path: string): SluiceError {
  const message = `${path} was deleted or replaced while the store was open`;
  return new SluiceError('SLUICE_DATA_FILE_CHANGED', message);
}

function rereadStored(folder: Folder, id: string): StoredState {
  const stored = readStored(folder);
  if (stored?.id === id) return stored;
  throw storeReplaced(folder.path);
}

function readStored(folder: Folder): StoredState | undefined {
  const path = folder.statePath;
  const file = folder.disk.open(path, false);
  if (!file) return undefined;
  let bytes: Buffer;
  try {
    const size = file.size();
    if (size > MAX_STATE_SIZE) throw damaged(path, MAX_STATE_SIZE, 'it is too long');
    bytes = Buffer.alloc(size);
    file.read(bytes, 0, size, 0);
  } finally {
    file.close();
  }
  if (!hasSignature(bytes, path) || bytes.length <= JSON_OFFSET) {
    throw damaged(path, 0, 'it is not a state file');
  }
  if (bytes.readUInt32LE(SIGNATURE_SIZE) !== checksumOf(bytes, JSON_OFFSET, bytes.length)) {
    throw damaged(path, JSON_OFFSET, 'its checksum is wrong');
  }
  const stored = parseJson(bytes.toString('utf8', JSON_OFFSET)) as StoredState;
  if (!isStateOutline(stored) || !stored.catalog) throw malformed(folder);
  return stored;
}

function withCatalog(folder: Folder, stored: StoredState): State {
  const catalog = openCatalog(folder, stored);
  if (!isCatalog(catalog)) throw malformed(folder);
  return { ...stored, catalog: catalog as Catalog };
}

function malformed({ statePath }: Folder): SluiceError {
  return damaged(statePath, JSON_OFFSET, 'its content is malformed');
}

/** Replaces the state, durably. That also flushes every other entry of the folder. */
export function writeState(folder: Folder, state: State): void {
  const sealed = folder
    .cipher(state.id, 'state')
    ?.encrypt(Buffer.from(JSON.stringify(state.catalog)), 0);
  const stored: StoredState = { ...state, catalog: sealed?.toString('base64') ?? state.catalog };
  const json = Buffer.from(JSON.stringify(stored));
  const header = Buffer.alloc(JSON_OFFSET);
  writeSignature(header, state.announcedIn || needsFormat2(state.catalog) ? 2 : 1);
  header.writeUInt32LE(checksumOf(json, 0, json.length), SIGNATURE_SIZE);

  const file = folder.create(folder.nextStatePath);
  try {
    file.write([header, json], 0);
    file.flushSync();
  } finally {
    file.close();
  }
  folder.disk.rename(folder.nextStatePath, folder.statePath);
  folder.flushSync();
}

function openCatalog(folder: Folder, { id, catalog }: StoredState): unknown {
  const cipher = folder.cipher(id, 'state');
  const refuse = (reason: string, cause?: unknown): SluiceError =>
    new SluiceError('SLUICE_WRONG_ENCRYPTION_KEY', `${folder.path} ${reason}`, { cause });
  if (typeof catalog !== 'string') {
    if (cipher) throw refuse('is not encrypted, but an encryptionKey was given');
    return catalog;
  }
  if (!cipher) throw refuse('is encrypted, but no encryptionKey was given');
  try {
    return parseJson(cipher.decrypt(Buffer.from(catalog, 'base64'), 0).toString());
  } catch (cause) {
    throw refuse('was written with another encryptionKey', cause);
  }
}
