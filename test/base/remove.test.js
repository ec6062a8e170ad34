import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { removeFile, removeRecursively } from '../../build/base/remove.js';
import { scratchDirectory } from '../support/stores.js';

test('a directory goes with all that is in it, but not with what its links lead to', () => {
  const [doomed, other] = [join(scratchDirectory(), 'größe 大'), scratchDirectory()];
  mkdirSync(join(doomed, 'deep', 'é'), { recursive: true });
  for (const directory of [join(doomed, 'deep'), other]) writeFileSync(join(directory, 'ü'), '');
  symlinkSync(other, join(doomed, 'link'), 'junction');
  removeRecursively(doomed);
  expect(existsSync(doomed)).toBe(false);
  expect(readdirSync(other)).toEqual(['ü']);
});

test('what is already gone is no error, and a directory is not taken for a file', () => {
  const directory = scratchDirectory();
  removeFile(join(directory, 'missing'));
  removeRecursively(join(directory, 'missing'));
  expect(() => removeFile(directory)).toThrow(/EISDIR|EPERM/);
});
