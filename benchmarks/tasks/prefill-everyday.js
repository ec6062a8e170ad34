import { join } from 'node:path';
import { loadPeer } from '../peers/index.js';
import { CONTENTS } from '../workloads/everyday/contents.js';

export async function run({ peer, directory, records, contents }) {
  const { open } = await loadPeer(peer);
  const { fill, options } = CONTENTS[contents];
  const db = open(join(directory, 'store'), { ...options });
  fill(db, records);
  await db.committed;
  await db.close();
}
