import { describe, expect, test } from 'vitest';
import { runProcess } from '../support/processes.js';
import { openAt, storePath } from '../support/stores.js';

const OPTIONS = { encoding: 'binary', encryptionKey: 'k'.repeat(32) };
/** They take 17 MiB, so that no job on the whole file fits into the allowance of 16 MiB. */
const ENTRIES = 8800;
const MAX_GAIN = 20;

/** Prints how many MiB the process gains in five steps, each with writes all over the file. */
async function measure({ open }, { path, options, entries, step }) {
  const { readFileSync, rmSync } = require('node:fs');
  const scatter = (db) =>
    Promise.all(
      Array.from({ length: entries / 16 }, (_, i) => db.put(16 * i, Buffer.alloc(1900, 1))),
    );
  const kept = step === 'reopening' ? undefined : open(path, options);
  const take = async () => {
    const db = kept ?? open(path, options);
    await scatter(db);
    if (!kept) return db.close();
    await db.backup(`${path}-copy`, step === 'compact backup');
    rmSync(`${path}-copy`, { recursive: true });
  };
  const anonymousAfter = async (count) => {
    while (count--) await take();
    // The second collection waits until the buffers that the first has found are freed.
    globalThis.gc();
    await new Promise(setImmediate);
    globalThis.gc();
    return /RssAnon:\s+(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1] / 1024;
  };
  const before = await anonymousAfter(1);
  console.log((await anonymousAfter(5)) - before);
}

describe.runIf(process.platform === 'linux')('an encrypted store keeps no memory', () => {
  test.for(['reopening', 'backup', 'compact backup'])('for each %s', async (step) => {
    const path = storePath();
    const db = openAt(path, OPTIONS);
    await Promise.all(Array.from({ length: ENTRIES }, (_, key) => db.put(key, Buffer.alloc(1900))));
    await db.close();
    const argument = { path, options: OPTIONS, entries: ENTRIES, step };
    expect(Number(await runProcess(measure, argument, ['--expose-gc']))).toBeLessThan(MAX_GAIN);
  });
});
