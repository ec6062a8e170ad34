/* The scripts that the library starts in a thread or a process of its own. */
import { fileURLToPath } from 'node:url';

/** Defined by scripts/bundle.js. Without it, this is a module of its own in build/base/. */
declare const BUNDLED: true | undefined;

const DIST = typeof BUNDLED === 'undefined' ? '../../dist/' : './';

export function workerScript(): string {
  return ownFile('worker.js');
}

export function maintenanceScript(): string {
  return ownFile('maintenance.js');
}

function ownFile(name: string): string {
  return fileURLToPath(new URL(DIST + name, import.meta.url));
}
