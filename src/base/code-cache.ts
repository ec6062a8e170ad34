/*
 * V8 takes longer to compile the library than a short program takes to use it. So the build keeps
 * the bytecode of the library and of the worker, for the very Node.js that it ran on:
 *
 *   cache := checksum:u32le bytecode
 *
 * V8 would run damaged bytecode, and that of another build of its own version, so the checksum covers
 * the bytecode, the source and that Node.js. Without a cache that fits, a script is an ordinary module.
 *
 * Every bundler has to be able to take this file in, so it imports nothing.
 */
import type { Script } from 'node:vm';

const CHECKSUM_SIZE = 4;

type Wrapper = (module: object, require: unknown, filename: string) => void;

/** Runs a CommonJS script from its cache and returns its module, or undefined if there is none to use. */
export function runFromCache(file: string, require?: unknown): { exports?: unknown } | undefined {
  const script = canUseCache() ? loadCache(file) : undefined;
  return script && runScript(script, file, require);
}

export function compileScript(source: Buffer, filename: string, cachedData?: Buffer): Script {
  const { Script } = process.getBuiltinModule('node:vm');
  const wrapped = `(function (module, require, __filename) {${source.toString()}\n})`;
  return new Script(wrapped, { filename, cachedData });
}

export function runScript(script: Script, file: string, require?: unknown): { exports?: unknown } {
  const module = {};
  (script.runInThisContext() as Wrapper)(module, require, file);
  return module;
}

/** Keeps the bytecode of each function of the script that has been compiled so far. */
export function saveCache(script: Script, source: Buffer, file: string): void {
  const bytecode = script.createCachedData();
  const checksum = Buffer.alloc(CHECKSUM_SIZE);
  checksum.writeUInt32LE(checksumOf(source, bytecode));
  process
    .getBuiltinModule('node:fs')
    .writeFileSync(cacheOf(file), Buffer.concat([checksum, bytecode]));
}

/** Under Jest a script has to run in the sandbox, and a coverage report needs a module's own code. */
function canUseCache(): boolean {
  if ('bun' in process.versions || 'deno' in process.versions) return false;
  const { runInThisContext } = process.getBuiltinModule('node:vm');
  return runInThisContext('globalThis') === globalThis && !process.env.NODE_V8_COVERAGE;
}

function loadCache(file: string): Script | undefined {
  const { readFileSync } = process.getBuiltinModule('node:fs');
  let source: Buffer;
  let bytecode: Buffer;
  try {
    const cache = readFileSync(cacheOf(file));
    source = readFileSync(file);
    bytecode = cache.subarray(CHECKSUM_SIZE);
    if (cache.readUInt32LE() !== checksumOf(source, bytecode)) return undefined;
  } catch {
    // Most versions of Node.js have no cache. If the script is missing too, `require` says so.
    return undefined;
  }
  // V8 compiles the source instead if the process has flags that change bytecode.
  return compileScript(source, file, bytecode);
}

function cacheOf(file: string): string {
  return `${file}.${process.version}-${process.platform}-${process.arch}.cache`;
}

function checksumOf(source: Buffer, bytecode: Buffer): number {
  const { crc32 } = process.getBuiltinModule('node:zlib');
  const { size } = process.getBuiltinModule('node:fs').statSync(process.execPath);
  return crc32(bytecode, crc32(source, crc32(`${process.versions.v8} ${size}`)));
}
