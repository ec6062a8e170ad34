import type { Command } from '../command.js';
import { print, withElapsedTime } from '../output.js';
import { withStore } from '../store.js';

export const backup: Command = {
  summary: 'Copy the store while it is in use',
  operands: ['<target>'],
  flags: ['compact'],
  examples: ['sluicedb backup store store-copy'],
  run: (path, [target = ''], flags) =>
    withStore(path, flags, 'read', async (root) => {
      await withElapsedTime('Copying', root.backup(target, flags.compact));
      await print(flags.json ? JSON.stringify({ target }) : `Copied ${path} to ${target}`);
    }),
};
