/* The simulated disk stands for these real calls, and takes the engine's flushes on trust. */
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { storePath } from '../../support/stores.js';
import { canTrace, NO_STRACE, traceCalls } from './strace.js';

async function workload(open, path) {
  const { writeSync } = process.getBuiltinModule('node:fs');
  const say = (word) => writeSync(1, word);
  const db = open(path, { [Symbol.for('sluicedb.tuning')]: { segmentSize: 8000 } });
  say('opened');
  for (let i = 0; i < 40; i++) {
    await db.put(i, 'x'.repeat(2000));
    say('acknowledged');
  }
  say('synchronous');
  db.putSync('sync', 1);
  say('acknowledged');
  await db.close();
}

let traced;
function trace({ skip }) {
  skip(!canTrace, NO_STRACE);
  if (traced) return traced;
  const path = storePath();
  const calls = traceCalls(workload, path);
  const all = (kind, file) =>
    calls.filter((call) => call.kind === kind && (file.test?.(call.path) ?? call.path === file));
  const lastBefore = (later, kind, file) =>
    all(kind, file).findLast(({ end }) => end < later.start);
  /** Fails unless a flush of `file` began after `earlier` and ended before `later`. */
  const expectFlush = (file, earlier, later) => {
    const between = ({ start, end }) => start > earlier.end && end < later.start;
    const message = `a flush of ${file} between\n${earlier.text}\n${later.text}`;
    expect(all('sync', file).some(between), message).toBe(true);
  };
  const said = (word) => calls.filter((call) => call.said === word);
  const data = join(path, 'data.mdb');
  const folder = `${data}-sluice`;
  const draft = join(folder, 'state.new');
  return (traced = { calls, all, lastBefore, expectFlush, said, data, folder, draft });
}

const SEGMENT = /\.segment$/;
const SPARE = /\.spare$/;

/** A segment is deleted, or becomes a spare. */
const discardings = (all) => [...all('unlink', SEGMENT), ...all('rename', SEGMENT)];

test('a frame and its directory entry are flushed before the acknowledgement', (context) => {
  const { all, lastBefore, expectFlush, said, folder } = trace(context);
  expect(said('acknowledged')).toHaveLength(41);
  for (const acknowledgement of said('acknowledged')) {
    const frame = all('write', SEGMENT).findLast(
      ({ thread, end }) => thread === acknowledgement.thread && end < acknowledgement.start,
    );
    expectFlush(frame.path, frame, acknowledgement);
    const naming =
      all('rename', SPARE).find(({ renamedTo }) => renamedTo === frame.path) ??
      lastBefore(acknowledgement, 'create', frame.path);
    expectFlush(folder, naming, acknowledgement);
  }
});

test('a new store flushes its data file and directories before its first state', (context) => {
  const { all, lastBefore, expectFlush, data, draft } = trace(context);
  const [first] = all('rename', draft);
  const creation = lastBefore(first, 'write', data);
  expectFlush(data, creation, first);
  expectFlush(dirname(data), creation, first);
  expectFlush(dirname(dirname(data)), { end: 0 }, first);
});

test('a state is flushed before its rename, and the rename before anything rests on it', (context) => {
  const { all, lastBefore, expectFlush, said, data, folder, draft } = trace(context);
  for (const rename of all('rename', draft)) {
    expectFlush(draft, lastBefore(rename, 'write', draft), rename);
  }
  const later = [...all('write', data), ...discardings(all)];
  for (const call of later.filter(({ start }) => start > said('opened')[0].end)) {
    expectFlush(folder, lastBefore(call, 'rename', draft), call);
  }
});

test('the tree flushes its pages, then its head, and only then is the state replaced', (context) => {
  const { all, lastBefore, expectFlush, said, data, draft } = trace(context);
  const heads = all('writeThrough', data);
  expect(heads.length).toBeGreaterThan(1);
  for (const head of heads) expectFlush(data, lastBefore(head, 'write', data), head);
  for (const page of all('write', data).filter(({ start }) => start > said('opened')[0].end)) {
    const head = heads.find(({ start }) => start > page.end);
    expect(head.end).toBeLessThan(all('rename', draft).find(({ start }) => start > page.end).start);
  }
});

test('a checkpoint flushes a segment before the tree sees it, and deletes it last', (context) => {
  const { all, lastBefore, expectFlush, data, folder, draft } = trace(context);
  const deletions = discardings(all);
  expect(deletions.length).toBeGreaterThan(5);
  for (const deletion of deletions) {
    const head = lastBefore(deletion, 'writeThrough', data);
    expect(lastBefore(deletion, 'rename', draft).start).toBeGreaterThan(head.end);
    const flush = all('sync', deletion.path).findLast(({ thread }) => thread === deletion.thread);
    expect(flush, `the checkpoint's flush of ${basename(deletion.path)}`).toBeDefined();
    expectFlush(
      folder,
      flush,
      all('rename', draft).find(({ start }) => start > flush.end),
    );
    const firstPage = all('write', data).find(({ start }) => start > flush.end);
    expect(firstPage.start).toBeLessThan(head.start);
    expectFlush(deletion.path, lastBefore(flush, 'write', deletion.path), firstPage);
  }
});

test('the JS thread does not flush for queued writes', (context) => {
  const { all, said } = trace(context);
  const [[opened], [synchronous]] = [said('opened'), said('synchronous')];
  const own = all('sync', /./).filter(({ thread }) => thread === opened.thread);
  expect(own.filter(({ start }) => start > opened.end && start < synchronous.start)).toEqual([]);
  expect(own.some(({ start }) => start > synchronous.end)).toBe(true);
});
