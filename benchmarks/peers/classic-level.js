import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { createPackr } from './packr.js';

const DURABLE = { sync: true };

export async function openStore(directory) {
  const packr = createPackr(directory);
  const db = new ClassicLevel(join(directory, 'level'), {
    valueEncoding: {
      name: 'msgpackr',
      format: 'buffer',
      encode: (value) => packr.pack(value),
      decode: (bytes) => packr.unpack(bytes),
    },
  });
  await db.open();
  return {
    put: (key, value) => db.put(key, value, DURABLE),
    batch(fill) {
      const batch = db.batch();
      fill((key, value) => batch.put(key, value));
      return batch.write(DURABLE);
    },
    get: (key) => db.getSync(key),
    close: () => db.close(),
  };
}
