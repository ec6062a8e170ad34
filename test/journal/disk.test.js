/* What other systems answer is played here by replacing functions of node:fs. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { systemError } from '../crash/disk/simulated-disk.js';
import { scratchDirectory } from '../support/stores.js';

/** `replacement` gets the real function first. */
function replace(name, replacement) {
  const real = fs[name];
  fs[name] = (...parameters) => replacement(real, ...parameters);
  syncBuiltinESMExports();
  onTestFinished(() => {
    fs[name] = real;
    syncBuiltinESMExports();
  });
}

const failWith = (code) => () => {
  throw systemError(code);
};

test('short writes and short reads are carried on to the end', () => {
  const file = realDisk.create(join(scratchDirectory(), 'file'), 0o600);
  onTestFinished(() => file.close());
  const parts = ['first', '', 'second part', 'third'].map((text) => Buffer.from(text));
  const whole = Buffer.concat(parts);
  let firstCount;
  replace('writeSync', (real, fd, bytes, at, length, to) =>
    real(fd, bytes, at, Math.min(length, 2), to),
  );
  replace('readSync', (real, fd, bytes, at, length, from) =>
    real(fd, bytes, at, Math.min(length, 3), from),
  );
  replace('writevSync', (real, fd, _, to) => real(fd, [whole.subarray(0, firstCount)], to));
  for (firstCount = 0; firstCount <= whole.length; firstCount++) {
    file.truncate(0);
    file.write(parts, 7);
    const found = Buffer.alloc(100);
    expect(found.subarray(0, file.read(found, 0, 100, 7))).toEqual(whole);
  }
});

test('creating a file replaces the one that is there, and does not write through a link', () => {
  const [path, target] = ['file', 'target'].map((name) => join(scratchDirectory(), name));
  fs.writeFileSync(target, 'kept');
  fs.linkSync(target, path);
  realDisk.create(path, 0o600).close();
  expect([path, target].map((file) => fs.readFileSync(file, 'utf8'))).toEqual(['', 'kept']);
});

test('a file system without directory flushes is usable, but a failed one is an error', async () => {
  const directory = scratchDirectory();
  let code = 'EINVAL';
  replace('fsyncSync', () => failWith(code)());
  replace('fsync', (real, fd, callback) => callback(systemError(code)));
  realDisk.flushDirectorySync(directory);
  await realDisk.flushDirectory(directory);
  code = 'EIO';
  expect(() => realDisk.flushDirectorySync(directory)).toThrow(/EIO/);
  await expect(realDisk.flushDirectory(directory)).rejects.toThrow(/EIO/);
});

describe('with the answers of Windows', () => {
  async function windowsDisk() {
    const platform = Object.getOwnPropertyDescriptor(process, 'platform');
    const url = new URL('../../build/journal/disk.js?windows', import.meta.url).href;
    Object.defineProperty(process, 'platform', { value: 'win32' });
    try {
      return (await import(url)).realDisk;
    } finally {
      Object.defineProperty(process, 'platform', platform);
    }
  }

  test('a rename over a file that someone has open is tried again', async () => {
    const disk = await windowsDisk();
    const [from, to] = ['state.new', 'state'].map((name) => join(scratchDirectory(), name));
    fs.writeFileSync(from, 'new');
    let refusals = 3;
    replace('renameSync', (real) => (refusals-- > 0 ? failWith('EPERM')() : real(from, to)));
    disk.rename(from, to);
    expect(fs.readFileSync(to, 'utf8')).toBe('new');
  });

  test('a deleted file that someone has open counts as gone', async () => {
    const disk = await windowsDisk();
    const directory = scratchDirectory();
    const path = join(directory, 'deleted');
    for (const [name, answer] of [
      ['openSync', failWith('EPERM')],
      ['unlinkSync', failWith('EPERM')],
      ['readdirSync', () => ['deleted']],
    ]) {
      replace(name, (real, at, ...rest) =>
        [path, directory].includes(at) ? answer() : real(at, ...rest),
      );
    }
    expect(disk.open(path, false)).toBeUndefined();
    expect(disk.list(directory)).toEqual([]);
    expect(() => disk.remove(path)).not.toThrow();
  });
});
