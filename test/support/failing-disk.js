import { realDisk } from '../../build/journal/disk.js';

/**
 * A disk on which a bulk commit can lose its confirmation. After `failOnce`, the next write to a
 * file that was flushed synchronously finds no room, and `onFailure` runs as a microtask.
 */
export function failingAfterFlush() {
  let onFailure;
  function open(...all) {
    const file = realDisk.open(...all);
    if (!file) return file;
    const [write, flush] = [file.write.bind(file), file.flushSync.bind(file)];
    let wasFlushed = false;
    return Object.assign(file, {
      flushSync: () => ((wasFlushed = true), flush()),
      write(parts, position) {
        if (!onFailure || !wasFlushed) return write(parts, position);
        queueMicrotask(onFailure);
        onFailure = undefined;
        throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });
      },
    });
  }
  return { disk: { ...realDisk, open }, failOnce: (then = () => {}) => void (onFailure = then) };
}
