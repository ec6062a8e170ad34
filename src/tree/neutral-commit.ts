/* A neutral commit frees a few pages, and leaves the entries as they are. */
import { wrapError } from '../base/errors.js';
import { engine, engineError } from './engine.js';
import type { Tree } from './tree.js';
import { TreeBatch } from './tree-batch.js';

/** Puts a key that the root does not have, and removes it again. */
export function neutralBatch(tree: Tree): TreeBatch {
  const key = Buffer.alloc(4, 0xff);
  const reader = tree.read();
  while (reader.get(tree.root, key, 0, 4)) key.writeUInt32BE(key.readUInt32BE() - 1);
  const batch = new TreeBatch();
  batch.put(tree.root, key, 0, 4, false).withValue(key, 0, 4);
  batch.remove(tree.root, key, 0, 4);
  return batch;
}

/** Commits that on the calling thread, even on one that may be terminated. */
export function commitNeutralBatch(tree: Tree): void {
  const batch = neutralBatch(tree);
  batch.bind((table) => tree.handleOf(table).dbi);
  tree.idle();
  const steps: (() => unknown)[] = [];
  for (let at = 0; at < batch.length; at = batch.after(at)) {
    steps.push(engine.write.bind(null, tree.environment.env.address, batch.address + at));
  }
  let statuses: unknown[];
  try {
    statuses = tree.handles.commitUninterrupted(steps);
  } catch (cause) {
    throw wrapError('SLUICE_IO', 'Cannot write the data file', cause);
  }
  // The steps hold only the batch's address, so this use also keeps its memory from being collected.
  batch.reset();
  const failure = statuses.find(Boolean) as number | undefined;
  if (failure) throw engineError('Cannot write the data file', failure);
}
