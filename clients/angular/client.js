/* The store in which Angular's builder keeps transformed files between builds. */
import { join } from 'node:path';

export const angular = {
  dependencies: { '@angular/build': '21.2.31' },
  files: join(import.meta.dirname, 'app'),
  async run(project) {
    const outputs = {};
    for (const step of ['cold', 'warm']) {
      outputs[step] = JSON.parse((await project.node(step, 'build.cjs')).stdout);
    }
    project.checkLibrary('cache/compiler.db');
    return outputs;
  },
};
