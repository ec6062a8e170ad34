import { describe, expect, test } from 'vitest';
import { outputOf, startNode } from '../support/processes.js';
import { linkedProject } from './project.js';

/** Runs `main({ require, import }, argument)` in a Node that, like Jest, cannot require an ES module. */
function run(main, argument) {
  const source = `(${main})({ require, import: (name) => import(name) }, ${JSON.stringify(argument)})`;
  const cwd = linkedProject('msgpackr');
  return outputOf(startNode(['--no-experimental-require-module', '-e', source], { cwd }));
}

describe.each([
  ['import', 'require'],
  ['require', 'import'],
])('loaded by %s and then by %s', (...order) => {
  test('every entry point has one set of exports, and a path one queue', async () => {
    const output = await run(async (load, [first, second]) => {
      const { deepEqual, throws } = load.require('node:assert/strict');
      for (const name of ['sluicedb/level', 'sluicedb', 'sluicedb/keyv']) {
        deepEqual({ ...(await load[first](name)) }, { ...(await load[second](name)) });
      }
      const [one, other] = [await load[first]('sluicedb'), await load[second]('sluicedb')];
      const { KeyvSluice } = await load[second]('sluicedb/keyv');
      throws(() => new KeyvSluice({}), one.SluiceError);
      const [writer, reader] = [one.open('store'), other.open('store')];
      writer.transactionSync(() => {
        writer.put('key', 'uncommitted');
        console.log(reader.get('key'));
      });
    }, order);
    expect(output).toBe('uncommitted');
  });
});

test.each([
  ['import', ['import']],
  ['require', ['require']],
  ['import', ['require', 'import']],
  ['import', ['import', 'require']],
  ['require', ['require', 'import']],
  ['require', ['import', 'require']],
])("msgpackr's extensions by %s reach the library loaded by %j", async (format, formats) => {
  const output = await run(
    async (load, { format, formats }) => {
      let library;
      for (const each of formats) library = await load[each]('sluicedb');
      class Point {}
      const { addExtension } = await load[format]('msgpackr');
      addExtension({ Class: Point, type: 11, write: () => 0, read: () => new Point() });
      const db = library.open('store');
      await db.put('key', new Point());
      console.log(db.get('key') instanceof Point);
    },
    { format, formats },
  );
  expect(output).toBe('true');
});

test('what require gives can be stubbed, and has the default export that Babel looks for', async () => {
  const output = await run((load) => {
    const library = load.require('sluicedb');
    const isSame = library.default.open === library.open;
    library.open = 'stub';
    console.log(library.__esModule, isSame, library.open);
  });
  expect(output).toBe('true true stub');
});

test('compression is refused at open if lz4-napi cannot load, and nothing else is', async () => {
  const output = await run(async (load) => {
    const { dlopen } = process;
    process.dlopen = (module, path, ...flags) => {
      if (/lz4-napi[^\\/]*$/.test(path)) throw new Error(`Cannot load ${path}`);
      return dlopen(module, path, ...flags);
    };
    const { open } = load.require('sluicedb');
    await open('plain').put('key', 'value');
    try {
      open('compressed', { compression: true });
    } catch (error) {
      console.log(error.code, error.message);
    }
  });
  expect(output).toMatch(/^SLUICE_INCOMPLETE_INSTALL Compression needs lz4-napi/);
});
