/*
 * Gatsby keeps its nodes in the store, and reads them from other processes. For pages that are
 * rendered on demand it also bundles the library with webpack, into an engine that must stand alone.
 */
import { deepEqual, equal } from 'node:assert/strict';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const NODES = 2000;

async function build(project, step, env = {}) {
  const gatsby = [process.execPath, 'node_modules/gatsby/cli.js'];
  await project.step(step, [...gatsby, 'build'], { NODES: String(NODES), ...env });
  return project.hashesOf('public/page-data', /^group-.*page-data\.json$/);
}

/** From a copy that has no node_modules within reach, as in a hosted function. */
async function queryEngine(project) {
  const copy = mkdtempSync(join(tmpdir(), 'sluicedb-engine-'));
  try {
    for (const name of ['query-engine', 'data']) {
      cpSync(project.path('.cache', name), join(copy, '.cache', name), { recursive: true });
    }
    const { stdout } = await project.node('bundled engine', 'query.cjs', copy);
    return JSON.parse(stdout.trim().split('\n').at(-1));
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

export const gatsby = {
  dependencies: { gatsby: '5.16.1', react: '18.3.1', 'react-dom': '18.3.1' },
  files: join(import.meta.dirname, 'site'),
  async run(project) {
    const sharp = project.path('node_modules/sharp');
    rmSync(sharp, { recursive: true, force: true });
    cpSync(join(import.meta.dirname, 'sharp'), sharp, { recursive: true });
    const cold = await build(project, 'cold');
    project.checkLibrary('.cache/data/datastore/data.mdb');
    equal(Object.keys(cold).length, NODES / 20);
    deepEqual(await build(project, 'warm'), cold);
    deepEqual(await project.onLmdbJs(() => build(project, 'back on lmdb-js')), cold);
    project.checkLibrary('.cache/data/datastore/data.mdb');
    await build(project, 'with a deferred page', { DEFER: 'true' });
    const answer = await queryEngine(project);
    equal(answer.data.allItem.totalCount, NODES);
    return { cold, answer };
  },
};
