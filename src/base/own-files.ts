/* Where the library is, and the scripts that it starts in a thread or a process of their own. */
import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

/** The files that the library loads by path, where a bundler has copied them to. */
export interface RelocatedFiles {
  worker: string;
  maintenance: string;
  dictionary: string;
  engine: string;
  locks: string;
  lz4: string;
}

/** Defined by scripts/bundle.js. Without it, this is a module of its own in build/base/. */
declare const BUNDLED: true | undefined;
/** Given by the CommonJS entry point. scripts/relocation.js says when it has a value. */
declare const relocation: { files(): RelocatedFiles | undefined } | undefined;

/** A bundler that makes CommonJS of an ES module leaves `import.meta` empty. */
const ownUrl = import.meta.url || pathToFileURL(__filename).href;

/** The folder of the entry points, which tells one installation of the library from another. */
export const distUrl: URL = new URL(typeof BUNDLED === 'undefined' ? '../../dist/' : './', ownUrl);

/** Finds the library's dependencies. */
export const ownRequire: NodeJS.Require = createRequire(ownUrl);

export const relocated: RelocatedFiles | undefined = findRelocated();

/** The worker must load the same file of the engine: two copies would free each other's locks. */
function findRelocated(): RelocatedFiles | undefined {
  if (typeof relocation === 'undefined') {
    return getEnvironmentData(ownUrl) as RelocatedFiles | undefined;
  }
  const files = relocation.files();
  if (files) setEnvironmentData(pathToFileURL(files.worker).href, files);
  return files;
}

export function workerScript(): string {
  return relocated?.worker ?? fileURLToPath(new URL('worker.cjs', distUrl));
}

export function jobScript(): string {
  return fileURLToPath(new URL('job.cjs', distUrl));
}

export function maintenanceScript(): string {
  return relocated?.maintenance ?? fileURLToPath(new URL('maintenance.js', distUrl));
}
