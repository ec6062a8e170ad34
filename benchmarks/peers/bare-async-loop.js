// The bare loop for a store that must not block: the flush runs on another thread.
import { fdatasync } from 'node:fs';
import { promisify } from 'node:util';
import { openLog } from './bare-loop.js';

export const openStore = (directory) => openLog(directory, promisify(fdatasync));
