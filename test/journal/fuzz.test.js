import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { SCALE, SEED } from '../crash/disk/random.js';
import { copyStore, crashedStore, memoryPath } from '../support/crashed-stores.js';
import { sized } from '../support/scale.js';
import { openAt } from '../support/stores.js';
import { tally } from '../support/tally.js';

const SCRIPT = fileURLToPath(new URL('fuzz-process.js', import.meta.url));
const COUNT = Math.ceil(sized(40, 300) * SCALE);
const MAX_PEAK_KIB = 400 * 1024;

const writer = (names) => async (root) => {
  for (const [name, options] of Object.entries(names)) {
    const db = root.openDB(name, options);
    for (let key = 0; key < 3; key++) await db.put(key, { key, text: 'text '.repeat(key * 20) }, 1);
  }
  await root.put('key', 'value');
};

test(
  'no spoilt segment or state causes a crash, a hang or a huge allocation',
  { tags: 'scaled', timeout: 60_000 + 200 * COUNT },
  async () => {
    const people = { useVersions: true, sharedStructuresKey: Symbol.for('structures') };
    const inTree = { people, numbers: { keyEncoding: 'uint32' } };
    const { path } = copyStore((await crashedStore(writer(inTree))).path);
    await openAt(path).close();
    const inJournal = {
      ...inTree,
      tags: { dupSort: true },
      texts: { compression: { threshold: 50 } },
    };
    const source = await crashedStore(writer(inJournal), {}, path);

    const parameters = ['--no-warnings', SCRIPT, source.path, memoryPath(), SEED, COUNT];
    const { status, signal, stdout, stderr } = spawnSync(process.execPath, parameters, {
      encoding: 'utf8',
      timeout: 50_000 + 200 * COUNT,
      maxBuffer: Infinity,
    });
    const last = stdout.trim().split('\n').at(-1);
    expect(signal ?? status, `SEED=${last}: ${stderr}`).toBe(0);
    const { outcomes, peakKiB } = JSON.parse(last);
    tally('spoilt stores', COUNT);
    console.log(`fuzzing: ${COUNT} spoilt stores, with ${JSON.stringify(outcomes)}`);
    expect(outcomes.opened).toBeGreaterThan(0);
    expect(outcomes.SLUICE_DAMAGED).toBeGreaterThan(0);
    expect(peakKiB).toBeLessThan(MAX_PEAK_KIB);
  },
);
