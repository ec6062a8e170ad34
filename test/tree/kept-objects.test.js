import { expect, test } from 'vitest';
import { v8AccelerationEnabled } from '../../build/tree/engine.js';
import { outputOf, startNode } from '../support/processes.js';

const TREE = new URL('../../build/tree/tree.js', import.meta.url).href;

test('clearKeptObjects can always be called, and frees weak targets where the engine can', async () => {
  const source = `
    import { clearKeptObjects } from ${JSON.stringify(TREE)};
    const weak = (() => new WeakRef({}))();
    clearKeptObjects();
    gc();
    console.log(weak.deref() ? 'kept' : 'freed');`;
  const output = await outputOf(startNode(['--expose-gc', '--input-type=module', '-e', source]));
  expect(output).toBe(v8AccelerationEnabled ? 'freed' : 'kept');
});
