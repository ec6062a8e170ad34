import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

export const CHECKOUT = join(import.meta.dirname, '../..');
export const INSTALL_TIMEOUT = 400_000;

/** All that a build needs. The checkout itself is not packed: that would rebuild it under other tests. */
const SOURCES = [
  '.gitignore',
  '.npmrc',
  'LICENSE',
  'README.md',
  'docs',
  'package.json',
  'package-lock.json',
  'scripts',
  'src',
  'tsconfig.json',
];

/** Besides Node. The last ones are for git's own scripts. */
const PROGRAMS = ['npm', 'git', 'sh', 'basename', 'dirname', 'expr', 'sed', 'uname'];

function findProgram(name) {
  const found = process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);
  if (!found) throw new Error(`${name} is not on the PATH`);
  return found;
}

/** A directory outside the checkout, in which commands have no compiler, make or Python. */
export class Workspace {
  constructor(directory) {
    this.directory = directory;
    this.bin = join(directory, 'bin');
    this.source = join(directory, 'source');
    mkdirSync(this.bin);
    symlinkSync(process.execPath, join(this.bin, 'node'));
    for (const name of PROGRAMS) symlinkSync(findProgram(name), join(this.bin, name));
    for (const name of SOURCES.filter((name) => existsSync(join(CHECKOUT, name)))) {
      cpSync(join(CHECKOUT, name), join(this.source, name), { recursive: true });
    }
  }

  /** Resolves to `{ stdout, stderr }`, and rejects with both if the command fails. */
  async run(cwd, command, ...args) {
    const env = {
      ...process.env,
      PATH: this.bin,
      NODE_PATH: '',
      npm_config_prefer_offline: 'true',
    };
    try {
      return await promisify(execFile)(command, args, { cwd, env, timeout: INSTALL_TIMEOUT });
    } catch (error) {
      error.message += error.stdout;
      throw error;
    }
  }

  /** Resolves to the path of the tarball. */
  async pack() {
    symlinkSync(join(CHECKOUT, 'node_modules'), join(this.source, 'node_modules'));
    const { stdout } = await this.run(this.source, 'npm', 'pack', '--silent');
    return join(this.source, stdout.trim());
  }

  /** Resolves to the URL of a repository that has the sources and nothing built. */
  async commit() {
    const git = (...args) => this.run(this.source, 'git', ...args);
    const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
    await git('init');
    await git('add', '.');
    await git(...settings.flatMap((setting) => ['-c', setting]), 'commit', '-m', 'Add the sources');
    return `git+${pathToFileURL(this.source)}`;
  }

  /** Makes a project that has the programs of ./app, and runs `npm install` there with `args`. */
  async install(name, ...args) {
    const directory = join(this.directory, name);
    cpSync(join(import.meta.dirname, 'app'), directory, { recursive: true });
    writeFileSync(join(directory, 'package.json'), '{ "private": true }');
    await this.run(directory, 'npm', 'install', '--no-audit', '--no-fund', ...args);
    return { directory, run: (...command) => this.run(directory, ...command) };
  }
}
