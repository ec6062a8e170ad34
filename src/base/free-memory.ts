import { MessageChannel } from 'node:worker_threads';
import { MiB } from './limits.js';

/**
 * Gives a large buffer's memory back to the system, and leaves every view of it empty. The garbage
 * collector would wait until the program allocates again, and an idle one never does. So the memory
 * moves into a message that nobody receives, and is freed with that.
 *
 * @param bytes It must have its `ArrayBuffer` to itself.
 */
export function freeIfLarge({ buffer }: ArrayBufferView): void {
  if (buffer.byteLength <= MiB) return;
  const { port1, port2 } = new MessageChannel();
  port1.postMessage(buffer, [buffer as ArrayBuffer]);
  port2.close();
}
