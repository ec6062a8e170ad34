// Removes the last build, so that the output of a deleted module is neither tested nor packed.
import { rmSync } from 'node:fs';

for (const folder of ['build', 'dist']) rmSync(folder, { recursive: true, force: true });
