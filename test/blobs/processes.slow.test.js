/* global gc, importModule */
import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { openBlobs } from '../../dist/blobs.js';
import { compact, repair, verify } from '../../dist/index.js';
import { output, runCli } from '../cli/run-cli.js';
import { KEY, randomFrom } from '../support/data-files.js';
import { ENTRY, nextMessage, runProcess, startProcess } from '../support/processes.js';
import { openAt, storePath } from '../support/stores.js';
import {
  beginUpload,
  BLOBS_ENTRY as entry,
  digest,
  freshBlobs,
  leftovers,
  noise,
  NONE,
  PART,
  PAST_A_COMMIT,
  read,
  store,
} from './contents.js';

const SEED = Number(process.env.SEED ?? 14);
const SCALE = Number(process.env.SCALE ?? 1);

async function reclaim(root) {
  const blobs = openBlobs(root, 'files');
  await root.committed;
  return blobs;
}

async function pausedUpload({ open }, { path, entry, key, size }) {
  const root = open(path);
  const stream = (await importModule(entry)).openBlobs(root, 'files').createWriteStream(key);
  await new Promise((resolve) => stream.write(Buffer.alloc(size, key), resolve));
  await root.committed;
  process.send('paused');
  process.once('message', () => stream.end(() => process.disconnect()));
}

test('the upload of a killed process is reclaimed, and that of a slow one is not', async () => {
  const { root, blobs } = freshBlobs();
  const [killed, slow] = ['killed', 'slow'].map((key) =>
    startProcess(pausedUpload, { path: root.path, entry, key, size: PAST_A_COMMIT }),
  );
  await Promise.all([killed, slow].map(nextMessage));
  await reclaim(root);
  expect(leftovers(root, blobs)).toEqual({ parts: 32, uploads: 2 });
  killed.kill('SIGKILL');
  await killed.finished;
  // Without any call: the timer does it.
  await expect
    .poll(() => leftovers(root, blobs), { timeout: 30_000 })
    .toEqual({ parts: 16, uploads: 1 });
  slow.send('finish');
  expect(await slow.finished).toMatchObject({ code: 0, stderr: '' });
  expect(blobs.stat('killed')).toBeUndefined();
  expect(digest(await read(blobs, 'slow'))).toBe(digest(Buffer.alloc(PAST_A_COMMIT, 'slow')));
});

test('an upload is reclaimed once nothing refers to its stream, or its thread has ended', async () => {
  const main = async ({ open }, { path, entry, index }) => {
    const { openBlobs } = await importModule(entry);
    const root = open(path);
    const uploadsAfterReclaiming = async () => {
      openBlobs(root, 'files');
      await root.committed;
      return root.openDB('files:uploads').getCount();
    };
    openBlobs(root, 'files').createWriteStream('forgotten').write('x');
    await root.committed;
    while (await uploadsAfterReclaiming())
      await new Promise((resolve) => setImmediate(resolve, gc()));
    const worker = new (require('node:worker_threads').Worker)(
      `import { open } from '${index}';
       import { openBlobs } from '${entry}';
       import { parentPort, workerData } from 'node:worker_threads';
       const root = open(workerData);
       globalThis.stream = openBlobs(root, 'files').createWriteStream('of a thread');
       await root.committed;
       parentPort.on('message', () => {}).postMessage('begun');`,
      { eval: true, workerData: path },
    );
    await require('node:events').once(worker, 'message');
    await new Promise(setImmediate);
    const whileAlive = await uploadsAfterReclaiming();
    await worker.terminate();
    console.log(whileAlive, await uploadsAfterReclaiming());
  };
  const argument = { path: storePath(), entry, index: ENTRY };
  expect(await runProcess(main, argument, ['--expose-gc'])).toBe('1 0');
});

test.for([{}, { encryptionKey: KEY }])(
  'a reader outlives a replacement by another process, whose writes reuse pages (%o)',
  async (options) => {
    const { root: writer, blobs: first } = freshBlobs(options);
    const bytes = noise(8 * PART);
    await store(first, 'a', bytes);
    await writer.close();
    const blobs = openBlobs(openAt(writer.path, { ...options, readOnly: true }), 'files');
    const stream = blobs.createReadStream('a');
    const main = async ({ open }, { path, options, entry, size }) => {
      for (let i = 0; i < 4; i++) {
        const root = open(path, options);
        const upload = (await importModule(entry)).openBlobs(root, 'files').createWriteStream('a');
        await require('node:stream/promises').finished(upload.end(Buffer.alloc(size, i)));
        await root.close();
      }
    };
    await runProcess(main, { path: writer.path, options, entry, size: 8 * PART });
    expect(digest(await read(blobs, 'a'))).toBe(digest(Buffer.alloc(8 * PART, 3)));
    expect(digest(await buffer(stream))).toBe(digest(bytes));
  },
);

test('a backup, a dump and a repair in mid-upload have the finished blobs, and no others', async () => {
  const { root, blobs } = freshBlobs({ compression: true });
  const bytes = noise(2 * PART + 5);
  await store(blobs, 'done', bytes, { metadata: { at: new Date(1) } });
  const stream = await beginUpload(root, 'unfinished');
  const [backup, loaded, repaired] = [storePath(), storePath(), storePath()];
  await root.backup(backup);
  const dump = await output(['dump', root.path]);
  await output(['load', loaded], { input: dump });
  expect(await verify(root.path)).toMatchObject({ ok: true });
  expect(await repair(backup, repaired)).toMatchObject({ problems: [] });
  await compact(backup);
  for (const path of [backup, loaded, repaired]) {
    const copy = openAt(path);
    const copied = await reclaim(copy);
    expect([...copied.list()]).toEqual([blobs.stat('done')]);
    expect(digest(await read(copied, 'done'))).toBe(digest(bytes));
    expect(leftovers(copy, copied)).toEqual(NONE);
  }
  await finished(stream.end());
  await output(['load', root.path, '--merge'], { input: dump });
  await reclaim(root);
  expect(digest(await read(blobs, 'unfinished'))).toBe(digest(noise(PAST_A_COMMIT)));
  expect(leftovers(root, blobs)).toEqual(NONE);
});

test('a load that changes the encodings leaves those of blobs as they are', async () => {
  const { root, blobs } = freshBlobs();
  await store(blobs, 'a', 'text', { metadata: 1 });
  await root.openDB('other', { encoding: 'binary' }).put('k', Buffer.of(1));
  const [input, path] = [await output(['dump', root.path]), storePath()];
  const flags = ['--encoding', 'cbor', '--compression'];
  const { code, stderr } = await runCli(['load', path, ...flags], { input });
  expect([code, stderr.match(/is for blobs/g)?.length]).toEqual([0, 3]);
  const copy = openAt(path);
  expect(String(await read(openBlobs(copy, 'files'), 'a'))).toBe('text');
  expect(
    ['files:parts', 'other'].map((name) => copy.openDB(name).getStats().settings),
  ).toMatchObject([
    { encoding: 'binary', compression: true },
    { encoding: 'cbor', compression: true },
  ]);
});

/** Replaces and removes its own blob for ever, and reports each step once it is acknowledged. */
async function churn({ open }, { path, entry, key, first, part }) {
  const blobs = (await importModule(entry)).openBlobs(open(path), 'files');
  for (let step = first; ; step++) {
    if (step % 5 === 4) {
      await blobs.remove(key);
    } else {
      const stream = blobs.createWriteStream(key, { metadata: step });
      const bytes = Buffer.alloc(((step * 11) % 36) * part + step, `${key} ${step}`);
      await require('node:stream/promises').finished(stream.end(bytes));
    }
    await new Promise((resolve) => process.send(step, resolve));
  }
}

test(
  'writers that are killed at any moment leave whole blobs',
  { timeout: 60_000 * SCALE },
  async () => {
    const random = randomFrom(SEED);
    const { root } = freshBlobs();
    for (let round = 0; round < 5 * SCALE; round++) {
      const killAndCheck = async (key) => {
        const child = startProcess(churn, {
          path: root.path,
          entry,
          key,
          first: round * 7,
          part: PART,
        });
        let acknowledged;
        child.on('message', (step) => (acknowledged = step));
        await nextMessage(child);
        await new Promise((resolve) => setTimeout(resolve, random(150)));
        child.kill('SIGKILL');
        expect(await child.finished).toMatchObject({ signal: 'SIGKILL', stderr: '' });
        const blobs = openBlobs(root, 'files');
        const info = blobs.stat(key);
        const possible = [acknowledged, acknowledged + 1].map((n) => (n % 5 === 4 ? undefined : n));
        expect(possible).toContain(info?.metadata);
        if (!info) return;
        const step = info.metadata;
        const expected = Buffer.alloc(((step * 11) % 36) * PART + step, `${key} ${step}`);
        expect(digest(await read(blobs, key))).toBe(digest(expected));
      };
      await Promise.all(['one', 'two'].map(killAndCheck));
      expect(leftovers(root, await reclaim(root))).toEqual(NONE);
    }
    expect(await verify(root.path)).toMatchObject({ ok: true });
  },
);
