import { compact as compactStore } from '../../index.js';
import type { Command } from '../command.js';
import { maintenanceOptions } from '../maintenance.js';
import { counted, print } from '../output.js';

export const compact: Command = {
  summary: 'Give free space back to the disk',
  operands: [],
  flags: [],
  details: 'The store must not be open elsewhere.',
  examples: ['sluicedb compact store'],
  async run(path, _operands, flags) {
    const result = await compactStore(path, maintenanceOptions(flags, 'Compacting'));
    const [before, after] = [result.bytesBefore, result.bytesAfter].map((n) => counted(n, 'byte'));
    await print(flags.json ? JSON.stringify(result) : `Compacted from ${before} to ${after}`);
  },
};
