import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { crc32 } from 'node:zlib';
import { openBlobs } from '../../dist/blobs.js';
import { open } from '../../dist/index.js';

const MIB = 2 ** 20;
const BLOB_MIB = 2048;
/** As a file or a socket gives them. */
const CHUNK_SIZE = 64 * 1024;

async function secondsOf(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** Streams one blob in, and out again, in one process. It checks what comes out. */
export async function run({ directory, options, scale }, parent) {
  const size = Math.ceil(BLOB_MIB * scale) * MIB;
  const noise = randomBytes(MIB + CHUNK_SIZE);
  const root = open(directory, options);
  const blobs = openBlobs(root, 'files');
  const given = { size: 0, checksum: 0 };
  const taken = { ...given };
  const tally = (sum, chunk) => {
    sum.size += chunk.length;
    sum.checksum = crc32(chunk, sum.checksum);
    return chunk;
  };
  function* chunks() {
    for (let start = 0; given.size < size; start = (start + 4099) % MIB) {
      yield tally(given, Buffer.from(noise.subarray(start, start + CHUNK_SIZE)));
    }
  }
  await parent.ready();
  const writing = await secondsOf(() => pipeline(chunks, blobs.createWriteStream('large')));
  const reading = await secondsOf(async () => {
    for await (const chunk of blobs.createReadStream('large')) tally(taken, chunk);
  });
  await root.close();
  assert.deepEqual(taken, given);
  const resident = process.resourceUsage().maxRSS / 1024;
  return { writes: size / MIB / writing, reads: size / MIB / reading, resident };
}
