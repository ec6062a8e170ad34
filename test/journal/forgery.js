/* Reads and writes the journal's files by docs/file-format.md alone, without the code under test. */
import { readFileSync, writeFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';

export const SEGMENT_HEADER = 32;
export const FRAME_HEADER = 52;
const STATE_HEADER = 16;

/** Changes a file's bytes in place, or replaces them with what `change` returns. */
export function editFile(path, change) {
  const bytes = readFileSync(path);
  const result = change(bytes);
  writeFileSync(path, Buffer.isBuffer(result) ? result : bytes);
}

/** The frames of a segment: where each starts and ends, and copies of its two parts. */
export function framesOf(path) {
  const bytes = readFileSync(path);
  const frames = [];
  for (let start = SEGMENT_HEADER; bytes[start]; start = frames.at(-1).end) {
    const middle = start + FRAME_HEADER;
    const end = middle + bytes.readUInt32LE(start + 4);
    const [header, payload] = [bytes.subarray(start, middle), bytes.subarray(middle, end)];
    frames.push({ start, end, header, payload });
  }
  return frames;
}

/** Lets `change` alter a segment's frames, then makes every length and checksum right again. */
export function forgeFrames(path, change) {
  const frames = framesOf(path);
  let previous = frames[0].header.readUInt32LE(40);
  change(frames);
  for (const { header, payload } of frames) {
    header.writeUInt32LE(payload.length, 4);
    header.writeUInt32LE(previous, 40);
    header.writeUInt32LE(payload.length > 0 ? crc32(payload) : 0, 44);
    header.writeUInt32LE((previous = crc32(header.subarray(0, 48))), 48);
  }
  const parts = frames.flatMap(({ header, payload }) => [header, payload]);
  editFile(path, (bytes) => Buffer.concat([bytes.subarray(0, SEGMENT_HEADER), ...parts]));
}

export function record(op, table, key, value) {
  const header = Buffer.alloc(11, op);
  header.writeUInt16LE(Buffer.byteLength(key), 1);
  header.writeUInt32LE(Buffer.byteLength(value), 3);
  header.writeUInt32BE(table, 7);
  return Buffer.concat([header, Buffer.from(key), Buffer.from(value)]);
}

/** Lets `change` alter the state, or return other text for it, under a right checksum. */
export function forgeState(path, change) {
  editFile(path, (bytes) => {
    const state = JSON.parse(bytes.subarray(STATE_HEADER));
    const text = change(state);
    const json = Buffer.from(typeof text === 'string' ? text : JSON.stringify(state));
    bytes.writeUInt32LE(crc32(json), STATE_HEADER - 4);
    return Buffer.concat([bytes.subarray(0, STATE_HEADER), json]);
  });
}
