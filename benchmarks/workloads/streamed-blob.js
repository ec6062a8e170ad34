import { SUBJECT } from '../peers/index.js';
import { under } from './goals.js';
import { runSampled } from './memory.js';

export const streamedBlob = {
  name: 'streamed-blob',
  title: 'A blob of 2 GiB, streamed in and out',
  platform: 'linux',
  peers: [SUBJECT],
  startsEmpty: true,
  metrics: {
    peak: { label: 'peak memory', unit: 'MiB', lowerIsBetter: true, goals: [under(300)] },
    resident: { label: 'with mapped pages', unit: 'MiB', lowerIsBetter: true, goals: [under(300)] },
    writes: { label: 'in', unit: 'MiB/s', goals: [] },
    reads: { label: 'out', unit: 'MiB/s', goals: [] },
  },
  run: (context) => runSampled('blob-streamer', context),
};
