import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { openBlobs } from '../../dist/blobs.js';
import { ABORT, open } from '../../dist/index.js';
import { dataFile, KEY, tamper } from '../support/data-files.js';
import {
  nextTurn,
  openAt,
  openFresh,
  reopen,
  storePath,
  tuning,
  withCode,
} from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';
import {
  beginUpload,
  digest,
  freshBlobs,
  leftovers,
  noise,
  NONE,
  PART,
  PAST_A_COMMIT,
  read,
  store,
  write,
} from './contents.js';

const shipping = open[Symbol.for('sluicedb.shipping')];

describe('a blob', () => {
  it.for([0, 1, PART - 1, PART, PART + 1, 16 * PART, 16 * PART + 1])(
    'of %i bytes is read back as it was written',
    async (size) => {
      const { root, blobs } = freshBlobs();
      const bytes = noise(size);
      await store(blobs, 'a', bytes);
      expect(digest(await read(blobs, 'a'))).toBe(digest(bytes));
      expect(blobs.stat('a').size).toBe(size);
      expect(leftovers(root, blobs)).toEqual(NONE);
    },
  );

  it('takes strings, and buffers that the writer reuses', async () => {
    const { blobs } = freshBlobs();
    const stream = blobs.createWriteStream('a');
    const reused = new Uint8Array(2);
    for (const letter of 'xyz') await write(stream, reused.fill(letter.charCodeAt(0)));
    await finished(stream.end('é'));
    expect(await text(blobs.createReadStream('a', { encoding: 'utf8' }))).toBe('xxyyzzé');
  });

  it('has the key and the metadata that were given at the call', async () => {
    const { blobs } = freshBlobs();
    const key = ['user', 1];
    const metadata = { type: 'image/png', taken: new Date(5), hash: Buffer.of(1, 2) };
    const expected = { key: [...key], size: 3, metadata: { ...metadata } };
    const stream = blobs.createWriteStream(key, { metadata });
    [key[1], metadata.type] = [2, 'changed'];
    const before = Date.now();
    await finished(stream.end('abc'));
    const info = blobs.stat(['user', 1]);
    expect(info).toEqual({ ...expected, modified: expect.any(Number) });
    expect(info.modified).toBeGreaterThanOrEqual(before);
    expect([...blobs.list()]).toEqual([info]);
  });

  it('gives each range of bytes, with its end included', async () => {
    const { blobs } = freshBlobs();
    const size = 2 * PART + 10;
    const bytes = noise(size);
    await store(blobs, 'a', bytes);
    const edges = [0, PART - 1, PART, size - 1, size, size + PART];
    for (const start of edges) {
      for (const end of [undefined, start - 1, ...edges.filter((edge) => edge >= start)]) {
        const expected = bytes.subarray(start, (end ?? size) + 1);
        expect((await read(blobs, 'a', { start, end })).equals(expected)).toBe(true);
      }
    }
  });

  it('is listed in key order, with the options of a range', async () => {
    const { blobs } = freshBlobs();
    for (const key of ['b/2', 7, 'b/1', ['c', 1], 'a']) await store(blobs, key, '');
    const keys = (range) => blobs.list(range).map(({ key }) => key).asArray;
    expect(keys()).toEqual([7, 'a', 'b/1', 'b/2', ['c', 1]]);
    expect(keys({ prefix: 'b/', reverse: true })).toEqual(['b/2', 'b/1']);
    expect(keys({ start: 'a', limit: 2 })).toEqual(['a', 'b/1']);
    expect(keys({ values: false })).toEqual(keys());
    const hash = Buffer.of(255, 0, 254);
    await store(blobs, hash, '');
    expect(keys({ start: hash, binaryKeys: true })).toEqual([hash]);
  });

  it('is gone with its parts once it is removed', async () => {
    const { root, blobs } = freshBlobs();
    await store(blobs, 'a', noise(3 * PART));
    expect([await blobs.remove('a'), await blobs.remove('a')]).toEqual([true, false]);
    expect(blobs.stat('a')).toBeUndefined();
    await expect(read(blobs, 'a')).rejects.toThrow(withCode('SLUICE_NOT_FOUND', /'a' in "files"/));
    expect(leftovers(root, blobs)).toEqual(NONE);
  });

  it('appears only when its stream finishes, and the last to finish wins', async () => {
    const { root, blobs } = freshBlobs();
    const slow = await beginUpload(root, 'a');
    expect([blobs.stat('a'), ...blobs.list()]).toEqual([undefined]);
    await store(blobs, 'a', 'quick');
    expect(String(await read(blobs, 'a'))).toBe('quick');
    await finished(slow.end());
    expect(digest(await read(blobs, 'a'))).toBe(digest(noise(PAST_A_COMMIT)));
    expect(leftovers(root, blobs)).toEqual(NONE);
  });

  it.for([
    ['json and compression', { encoding: 'json', compression: true }],
    ['a cache, versions and expiry', { cache: true, useVersions: true, expiry: true }],
    ['cbor with shared structures', { encoding: 'cbor', sharedStructuresKey: Symbol.for('s') }],
    ['binary keys and an encryptionKey', { keyEncoding: 'binary', encryptionKey: KEY }],
    ['lossy encoder settings', { useFloat32: 1, useRecords: false, mapsAsObjects: false }],
    ['an encoder of its own', { encoder: { encode: Buffer.from, decode: String } }],
    [
      'a key encoder',
      {
        keyEncoder: {
          writeKey: (key, target, start) => start + target.write(key, start),
          readKey: (source, start, end) => source.toString('utf8', start, end),
        },
      },
    ],
  ])('works under a root with %s', async ([, options]) => {
    const { root, blobs } = freshBlobs(options);
    const bytes = Buffer.concat([noise(PART), Buffer.alloc(PART, 255)]);
    await store(blobs, ['a', 1], bytes, { metadata: { ratio: 0.1 } });
    const info = blobs.stat(['a', 1]);
    expect(info.metadata).toEqual({ ratio: 0.1 });
    expect(Date.now() - info.modified).toBeGreaterThanOrEqual(0);
    const again = openBlobs(await reopen(root, options), 'files');
    expect([...again.list()]).toEqual([info]);
    expect(digest(await read(again, ['a', 1]))).toBe(digest(bytes));
  });
});

describe('an upload', () => {
  it('leaves the old blob and no parts when its source fails', async () => {
    const { root, blobs } = freshBlobs();
    await store(blobs, 'a', 'old');
    const stream = await beginUpload(root, 'a');
    expect(leftovers(root, blobs)).toEqual({ parts: 16, uploads: 1 });
    const source = new Readable({ read: () => source.destroy(new Error('cut off')) });
    const closed = new Promise((resolve) => stream.on('close', resolve));
    await expect(pipeline(source, stream)).rejects.toThrow('cut off');
    await closed;
    expect(String(await read(blobs, 'a'))).toBe('old');
    expect(leftovers(root, blobs)).toEqual(NONE);
  });

  it.for(['before', 'during', 'after the end of'])(
    'stores nothing when its signal aborts %s the writing',
    async (when) => {
      const { root, blobs } = freshBlobs();
      const controller = new AbortController();
      if (when === 'before') controller.abort();
      const stream = blobs.createWriteStream('a', { signal: controller.signal });
      const done = finished(stream);
      stream.end(when === 'during' ? noise(PAST_A_COMMIT) : undefined);
      await Promise.resolve();
      controller.abort();
      await expect(done).rejects.toThrow(/aborted/);
      expect([blobs.stat('a'), leftovers(root, blobs)]).toEqual([undefined, NONE]);
    },
  );

  it('holds its source back while the store cannot take more', async () => {
    const { root, blobs } = freshBlobs();
    let release;
    const blocking = root.transaction(() => new Promise((resolve) => (release = resolve)));
    let given = 0;
    const chunk = noise(PART);
    const source = (function* () {
      for (; given < 40; given++) yield chunk;
    })();
    const done = pipeline(source, blobs.createWriteStream('a'));
    for (let turn = 0; turn < 50; turn++) await nextTurn();
    expect(given).toBeLessThan(20);
    release();
    await Promise.all([blocking, done]);
    expect(blobs.stat('a').size).toBe(40 * PART);
  });

  it('fails when the store closes, and is reclaimed at the next open', async () => {
    const warnings = captureWarnings();
    const { root } = freshBlobs();
    const stream = await beginUpload(root, 'a');
    const again = await reopen(root);
    await expect(finished(stream.end('more'))).rejects.toThrow(withCode('SLUICE_CLOSED'));
    const blobs = openBlobs(again, 'files');
    await again.committed;
    expect([blobs.stat('a'), leftovers(again, blobs), warnings]).toEqual([undefined, NONE, []]);
  });

  it('is left alone by another opener in the same process', async () => {
    const { root, blobs } = freshBlobs();
    const stream = await beginUpload(root, 'a');
    const other = openAt(root.path);
    openBlobs(other, 'files');
    await other.close();
    await finished(stream.end());
    expect(blobs.stat('a').size).toBe(PAST_A_COMMIT);
  });

  it('of an unknown host is reclaimed after an hour of silence, and can then not finish', async () => {
    const { root, blobs } = freshBlobs();
    const stream = await beginUpload(root, 'a');
    const other = openAt(root.path);
    const uploads = other.openDB('files:uploads');
    const { key: id, value: record } = uploads.first();
    const partsAfter = async (minutes) => {
      await uploads.put(id, { ...record, host: 'other', renewed: Date.now() - minutes * 60_000 });
      openBlobs(other, 'files');
      await other.committed;
      return leftovers(root, blobs).parts;
    };
    expect([await partsAfter(59), await partsAfter(61)]).toEqual([16, 0]);
    // As if the uploader had not yet seen that when it sent its next parts.
    await uploads.put(id, record);
    await expect(finished(stream.end())).rejects.toThrow(withCode('SLUICE_WRITE_FAILED', /lost/));
    expect([blobs.stat('a'), leftovers(root, blobs)]).toEqual([undefined, NONE]);
  });

  it('that is idle renews its record', async () => {
    const { root, blobs } = freshBlobs();
    const stream = blobs.createWriteStream('a');
    await root.committed;
    const uploads = root.openDB('files:uploads');
    await uploads.update(uploads.first().key, (record) => ({ ...record, renewed: 0 }));
    openBlobs(root, 'files');
    await root.committed;
    expect(uploads.first().value.renewed).toBeGreaterThan(0);
    await finished(stream.end());
  });
});

describe('a reader', () => {
  it.for([
    ['replaced', (blobs) => store(blobs, 'a', 'new')],
    ['removed', (blobs) => blobs.remove('a')],
  ])('keeps its version when the blob is %s', async ([, change]) => {
    const { root, blobs } = freshBlobs(tuning({ segmentSize: 4096 }));
    const bytes = noise(4 * PART);
    await store(blobs, 'a', bytes);
    const [unstarted, started] = [blobs.createReadStream('a'), blobs.createReadStream('a')];
    await once(started, 'readable');
    await change(blobs);
    for (let i = 1; i < 4; i++) await store(blobs, 'b', noise(4 * PART, i));
    expect(leftovers(root, blobs)).toEqual(NONE);
    for (const stream of [unstarted, started])
      expect(digest(await buffer(stream))).toBe(digest(bytes));
  });

  it('goes on when its snapshot was ended for newer ones', { tags: 'slow' }, async () => {
    const { root, blobs } = freshBlobs({ maxReaders: 8 });
    await store(blobs, 'a', 'kept');
    const first = root.useReadTransaction();
    const stream = blobs.createReadStream('a');
    const held = [];
    for (let i = 0; !first.isDone; i++) {
      const other = openAt(root.path);
      await store(openBlobs(other, 'files'), 'b', noise(PAST_A_COMMIT));
      held.push(root.useReadTransaction());
      expect(i).toBeLessThan(100);
    }
    expect(await text(stream)).toBe('kept');
  });

  it('fails when the store closes', async () => {
    const { root, blobs } = freshBlobs();
    await store(blobs, 'a', noise(3 * PART));
    const stream = blobs.createReadStream('a');
    await once(stream, 'readable');
    await root.close();
    await expect(buffer(stream)).rejects.toThrow(withCode('SLUICE_CLOSED'));
  });
});

describe('in a transaction', () => {
  it.for([true, false])('an upload and a removal share its outcome (kept: %s)', async (kept) => {
    const { root, blobs } = freshBlobs();
    await store(blobs, 'old', 'x');
    const bytes = noise(PAST_A_COMMIT);
    // Like a request, the source is fed by code that is not part of the transaction.
    const source = new PassThrough();
    const result = root.transaction(async () => {
      await pipeline(source, blobs.createWriteStream('new'));
      await blobs.remove('old');
      root.put('read', digest(await read(blobs, 'new')));
      return kept || ABORT;
    });
    await once(source, 'resume');
    source.end(bytes);
    await result;
    expect(blobs.list().map(({ key }) => key).asArray).toEqual([kept ? 'new' : 'old']);
    expect(root.get('read')).toBe(kept ? digest(bytes) : undefined);
    expect(leftovers(root, blobs)).toEqual(NONE);
  });

  it('an upload that began outside is published with the other writes', async () => {
    const { root, blobs } = freshBlobs();
    const stream = await beginUpload(root, 'a');
    await root.transaction(async () => {
      await finished(stream.end());
      expect(blobs.stat('a').size).toBe(PAST_A_COMMIT);
      return ABORT;
    });
    openBlobs(root, 'files');
    await root.committed;
    expect([blobs.stat('a'), leftovers(root, blobs)]).toEqual([undefined, NONE]);
  });

  it.for([
    ['parts that are in the same commit', PAST_A_COMMIT, true],
    ['bytes that the stream has yet to take', 10, false],
    ['a write that waits for the transaction’s own commit', PAST_A_COMMIT, false],
  ])('an upload ends with %s', async ([, size, waits]) => {
    const { root, blobs } = freshBlobs();
    const stream = blobs.createWriteStream('a');
    if (waits) await write(stream, noise(size));
    else stream.write(noise(size));
    await root.transaction(() => finished(stream.end()));
    expect(digest(await read(blobs, 'a'))).toBe(digest(noise(size)));
  });

  it('an upload ends although its last parts are queued behind the transaction', async () => {
    const { root, blobs } = freshBlobs();
    const bytes = noise(PAST_A_COMMIT);
    const stream = blobs.createWriteStream('a');
    await root.committed;
    const ended = root.transaction(() => finished(stream.end()));
    stream.write(bytes);
    await ended;
    await root.committed;
    openBlobs(root, 'files');
    await root.committed;
    expect(digest(await read(blobs, 'a'))).toBe(digest(bytes));
    expect(leftovers(root, blobs)).toEqual(NONE);
  });

  it('a reader of a blob that was rolled back does not report damage', async () => {
    const { root, blobs } = freshBlobs();
    let stream;
    await root.transaction(async () => {
      await store(blobs, 'a', 'x');
      stream = blobs.createReadStream('a');
      return ABORT;
    });
    await expect(buffer(stream)).rejects.toThrow(withCode('SLUICE_SNAPSHOT_ENDED'));
  });

  it('a removal acts at once, also in a synchronous one', async () => {
    const { root, blobs } = freshBlobs();
    await store(blobs, 'a', 'x');
    const [removed, info] = root.transactionSync(() => [blobs.remove('a'), blobs.stat('a')]);
    expect([await removed, info]).toEqual([true, undefined]);
  });
});

describe('damage', () => {
  it('to a part in the data file fails the read that reaches it', async () => {
    const { root, blobs } = freshBlobs();
    await store(blobs, 'a', Buffer.concat([noise(PART), Buffer.from('the needle')]));
    await root.close();
    tamper(dataFile(root.path), 'the needle', 0, 'T');
    const again = openBlobs(openAt(root.path), 'files');
    expect((await read(again, 'a', { end: PART - 1 })).length).toBe(PART);
    const error = withCode('SLUICE_DAMAGED', new RegExp(`'a'.* byte ${PART} .*checksum`));
    await expect(read(again, 'a')).rejects.toThrow(error);
  });

  it.for([
    ['missing', (parts, [first]) => parts.remove(first)],
    ['empty', (parts, [first]) => parts.put(first, Buffer.alloc(0))],
    ['in the place of another', (parts, [first, second]) => parts.put(first, parts.get(second))],
  ])('is found when a part is %s', async ([, spoil]) => {
    const { root, blobs } = freshBlobs();
    await store(blobs, 'a', noise(2 * PART));
    const parts = root.openDB('files:parts');
    await spoil(parts, parts.getKeys().asArray);
    await expect(read(blobs, 'a')).rejects.toThrow(withCode('SLUICE_DAMAGED'));
  });

  it('to the metadata is found, and the blob can still be replaced', async () => {
    const { root, blobs } = freshBlobs();
    await store(blobs, 'a', 'x', { metadata: 'right' });
    const heads = root.openDB('files');
    const head = heads.get('a');
    head.write('wrong', head.indexOf('right'));
    await heads.put('a', head);
    expect(() => blobs.stat('a')).toThrow(withCode('SLUICE_DAMAGED'));
    expect(() => [...blobs.list()]).toThrow(withCode('SLUICE_DAMAGED'));
    await expect(read(blobs, 'a')).rejects.toThrow(withCode('SLUICE_DAMAGED'));
    await store(blobs, 'a', 'y');
    expect(String(await read(blobs, 'a'))).toBe('y');
  });
});

describe('a store that cannot be written', () => {
  it('has no blobs until a writer makes some, and refuses writes', async () => {
    const warnings = captureWarnings();
    const root = openFresh();
    const blobs = openBlobs(openAt(root.path, { readOnly: true }), 'files');
    expect([blobs.stat('a'), ...blobs.list()]).toEqual([undefined]);
    await expect(read(blobs, 'a')).rejects.toThrow(withCode('SLUICE_NOT_FOUND'));
    expect(() => blobs.createWriteStream('a')).toThrow(withCode('SLUICE_READ_ONLY'));
    await store(openBlobs(root, 'files'), 'a', 'x');
    expect(String(await read(blobs, 'a'))).toBe('x');
    expect(() => blobs.createWriteStream('a')).toThrow(withCode('SLUICE_READ_ONLY'));
    expect(() => blobs.remove('a')).toThrow(withCode('SLUICE_READ_ONLY'));
    expect(warnings).toEqual([]);
  });

  it('is a replica too, which keeps the parts of the primary’s uploads', async () => {
    const warnings = captureWarnings();
    const { root, blobs } = freshBlobs({ history: true });
    await store(blobs, 'a', 'x');
    await beginUpload(root, 'b');
    const { chunks } = await shipping.portOf(root).snapshot();
    const role = { id: 'shop', epoch: 1, role: 'replica' };
    const replica = await shipping.create(storePath(), {}, chunks, role);
    onTestFinished(() => replica.close());
    const copy = openBlobs(replica, 'files');
    expect(String(await read(copy, 'a'))).toBe('x');
    await expect(async () => store(copy, 'a', 'y')).rejects.toThrow(withCode('SLUICE_READ_ONLY'));
    expect([leftovers(replica, copy), warnings]).toEqual([{ parts: 16, uploads: 1 }, []]);
  });
});

describe('openBlobs', () => {
  it('refuses bad arguments at the call', async () => {
    const { root, blobs } = freshBlobs();
    await root.openDB('users').put(1, {});
    root.openDB('indexed', { indexes: { a: { field: 'a' } } });
    const refusals = [
      ['SLUICE_INVALID_ARGUMENT', () => openBlobs('path', 'files')],
      ['SLUICE_INVALID_ARGUMENT', () => openBlobs(root)],
      ['SLUICE_SETTINGS_MISMATCH', () => openBlobs(root, 'users')],
      ['SLUICE_SETTINGS_MISMATCH', () => openBlobs(root, 'indexed')],
      ['SLUICE_INVALID_KEY', () => blobs.createWriteStream(undefined)],
      ['SLUICE_INVALID_KEY', () => blobs.createReadStream({})],
      ['SLUICE_KEY_TOO_LARGE', () => blobs.createWriteStream('k'.repeat(3000))],
      ['SLUICE_INVALID_VALUE', () => blobs.createWriteStream('a', { metadata: Symbol('no') })],
      ['SLUICE_INVALID_OPTION', () => blobs.createWriteStream('a', { ttl: 1000 })],
      ['SLUICE_INVALID_OPTION', () => blobs.createWriteStream('a', { signal: true })],
      ...[
        { start: -1 },
        { start: '1' },
        { end: 1.5 },
        { start: 5, end: 3 },
        { encoding: 'x' },
        7,
      ].map((options) => ['SLUICE_INVALID_OPTION', () => blobs.createReadStream('a', options)]),
    ];
    for (const [code, call] of refusals) expect(call, String(call)).toThrow(withCode(code));
    await root.committed;
    expect(leftovers(root, blobs)).toEqual(NONE);
  });

  it('starts afresh once the databases were dropped', async () => {
    const { root, blobs } = freshBlobs();
    await store(blobs, 'a', 'x');
    await Promise.all(root.getStats().databases.map((name) => root.openDB(name).drop()));
    const again = openBlobs(root, 'files');
    await store(again, 'b', 'y');
    expect(again.list().map(({ key }) => key).asArray).toEqual(['b']);
  });
});
