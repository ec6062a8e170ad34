import { equal, ok } from 'node:assert/strict';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join, relative } from 'node:path';
import { OFFLINE, runCommand } from './commands.js';
import { MANAGERS } from './managers.js';

const CHECKOUT = join(import.meta.dirname, '..');

/** Packs the checkout as it was last built, and ./dependent. Resolves to a specifier for each. */
export async function pack(workspace) {
  const tarballOf = async (folder) => {
    const command = [
      'npm',
      'pack',
      '--silent',
      '--ignore-scripts',
      '--pack-destination',
      workspace,
    ];
    const { stdout } = await runCommand(folder, command);
    return `file:${join(workspace, stdout.trim().split('\n').at(-1))}`;
  };
  return {
    sluicedb: await tarballOf(CHECKOUT),
    dependent: await tarballOf(join(import.meta.dirname, 'dependent')),
  };
}

/** One client's project on one library. The two differ only by the override in package.json. */
export class Project {
  /** Milliseconds, by the name of the step. */
  times = new Map();

  constructor(directory, library, client) {
    this.directory = directory;
    this.isSluice = library === 'sluicedb';
    this.client = client;
    this.manager = MANAGERS[client.manager ?? 'npm'];
  }

  path(...parts) {
    return join(this.directory, ...parts);
  }

  async install(tarballs) {
    const { dependencies = {}, files, usesDependent } = this.client;
    const manifest = JSON.stringify({
      private: true,
      dependencies: { ...dependencies, ...(usesDependent && { dependent: tarballs.dependent }) },
      ...(this.isSluice && this.manager.override(tarballs.sluicedb)),
    });
    const stamp = this.path('node_modules/.installed');
    const wanted = manifest + (this.isSluice ? needsOfProduct() : '');
    const isKept =
      this.manager === MANAGERS.npm &&
      fs.existsSync(stamp) &&
      fs.readFileSync(stamp, 'utf8') === wanted;

    fs.mkdirSync(this.directory, { recursive: true });
    for (const name of fs.readdirSync(this.directory)) {
      if (!isKept || name !== 'node_modules') fs.rmSync(this.path(name), { recursive: true });
    }
    fs.writeFileSync(this.path('package.json'), manifest);
    fs.cpSync(files, this.directory, { recursive: true });
    if (isKept) return this.refresh();
    await this.manager.install(this.directory);
    if (this.manager === MANAGERS.npm) fs.writeFileSync(stamp, wanted);
  }

  /** Puts the newest build into an install that was kept. */
  refresh() {
    if (!this.isSluice) return;
    const installed = JSON.parse(
      fs.readFileSync(this.path('node_modules/.package-lock.json'), 'utf8'),
    );
    for (const folder of Object.keys(installed.packages).filter((each) =>
      each.endsWith('node_modules/lmdb'),
    )) {
      for (const name of ['dist', 'package.json']) {
        fs.cpSync(join(CHECKOUT, name), this.path(folder, name), { recursive: true });
      }
    }
  }

  /** Runs and times a command, and resolves to `{ stdout, stderr }`. */
  async step(name, command, env = {}) {
    const NODE_OPTIONS = `${this.manager.nodeOptions?.(this.directory) ?? ''} ${OFFLINE.NODE_OPTIONS}`;
    const began = performance.now();
    const output = await runCommand(this.directory, command, { NODE_OPTIONS, ...env });
    this.times.set(name, performance.now() - began);
    const warning = /.*Sluice(Error|Warning).*/.exec(output.stdout + output.stderr);
    ok(!warning, `${name} printed: ${warning}`);
    return output;
  }

  node(name, ...args) {
    return this.step(name, [process.execPath, ...args]);
  }

  /**
   * Runs `work` on the version of lmdb-js that the client depends on, which the other project has.
   * It changes only that package: a new install would make a program distrust its whole cache.
   */
  async onLmdbJs(work) {
    if (!this.isSluice) return work();
    const [installed, aside] = [this.path('node_modules/lmdb'), this.path('../set-aside')];
    fs.renameSync(installed, aside);
    try {
      fs.symlinkSync(this.path('../lmdb-js/node_modules/lmdb'), installed, 'junction');
      return await work();
    } finally {
      fs.rmSync(installed, { force: true });
      fs.renameSync(aside, installed);
    }
  }

  /** Checks by its files that a store was made by the library that this project is meant to run on. */
  checkLibrary(dataFile) {
    ok(fs.existsSync(this.path(dataFile)), `There is no ${dataFile}`);
    const hasJournal = fs.existsSync(this.path(`${dataFile}-sluice`));
    equal(hasJournal, this.isSluice, `${dataFile} was made by the wrong library`);
  }

  /** The hash of each file under a folder whose path matches, by that path. */
  hashesOf(folder, pattern = /^/) {
    const files = fs
      .readdirSync(this.path(folder), { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => relative(this.path(folder), join(entry.parentPath, entry.name)))
      .filter((file) => pattern.test(file));
    const hashOf = (file) =>
      createHash('sha256')
        .update(fs.readFileSync(this.path(folder, file)))
        .digest('hex');
    return Object.fromEntries(files.map((file) => [file, hashOf(file)]));
  }
}

function needsOfProduct() {
  const manifest = JSON.parse(fs.readFileSync(join(CHECKOUT, 'package.json'), 'utf8'));
  return JSON.stringify([
    manifest.dependencies,
    manifest.optionalDependencies,
    manifest.peerDependencies,
  ]);
}
