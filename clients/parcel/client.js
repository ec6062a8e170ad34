/* Parcel shares its cache between worker threads, and ends with `process.exit()`. */
import { deepEqual, notDeepEqual } from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const MODULES = 400;

function writeModule(project, id, text) {
  const source = `export default () => ${JSON.stringify(`${text} ${id} `.repeat(200))};\n`;
  writeFileSync(project.path(`src/module-${id}.js`), source);
}

function writeSources(project) {
  const ids = Array.from({ length: MODULES }, (_, id) => id);
  for (const id of ids) writeModule(project, id, 'first');
  const imports = ids.map((id) => `import m${id} from './module-${id}.js';\n`).join('');
  const calls = ids.map((id) => `m${id}()`).join();
  writeFileSync(project.path('src/main.js'), `${imports}console.log(${calls});\n`);
  // Parcel takes the folder of a lock file for the project's root.
  writeFileSync(project.path('package-lock.json'), '{}');
}

async function build(project, step) {
  rmSync(project.path('dist'), { recursive: true, force: true });
  const parcel = [process.execPath, 'node_modules/parcel/lib/bin.js'];
  await project.step(step, [...parcel, 'build', 'src/page.html', '--no-autoinstall'], {
    PARCEL_WORKERS: '2',
  });
  return project.hashesOf('dist');
}

export const parcel = {
  // With the newest @lezer/lr, Parcel cannot read a package.json on either library.
  dependencies: { parcel: '2.16.4', '@lezer/lr': '1.4.4' },
  files: join(import.meta.dirname, 'app'),
  async run(project) {
    writeSources(project);
    const cold = await build(project, 'cold');
    project.checkLibrary('.parcel-cache/data.mdb');
    deepEqual(await build(project, 'warm'), cold);
    writeModule(project, 7, 'second');
    const edited = await build(project, 'edited');
    notDeepEqual(edited, cold);

    // The other modules have to come from the cache.
    writeModule(project, 8, 'third');
    const back = await project.onLmdbJs(() => build(project, 'back on lmdb-js'));
    project.checkLibrary('.parcel-cache/data.mdb');
    return { cold, edited, back };
  },
};
