/*
 * The package has one entry point for `import` and one for `require`, and a program may load both. Two
 * copies at work would each keep a list of open stores and an error class, so the one that loads
 * second gives out the exports of the first. They find each other on the global object.
 */
import { distUrl } from './own-files.js';

export type Format = 'import' | 'require';

/** What the two builds of one installation know of each other. */
interface Installation {
  /** The exports of each entry point, in each format that has loaded. */
  entries: Record<string, Partial<Record<Format, object>> | undefined>;
  /** msgpackr's class as `import` gives it, which the CommonJS build cannot get by itself. */
  importedEncoder?: unknown;
}

/** Defined by scripts/bundle.js. A module in build/ is a copy that keeps to itself. */
declare const BUNDLED: true | undefined;

export const installation: Installation = findInstallation();

function findInstallation(): Installation {
  const value = { entries: {} };
  if (typeof BUNDLED === 'undefined') return value;
  const key = Symbol.for(`sluicedb ${distUrl.href}`);
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value });
  return Reflect.get(globalThis, key) as Installation;
}

/**
 * Returns what an entry point should export. A format that loads again, as after
 * `jest.resetModules()`, gets a fresh copy like any other package.
 */
export function chooseExports(entry: string, format: Format, own: object): object {
  const loaded = (installation.entries[entry] ??= {});
  return (loaded[format] = loaded[format === 'import' ? 'require' : 'import'] ?? own);
}
