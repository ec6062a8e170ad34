import { EXIT, Failure } from './failure.js';

/** Lets a command end in order on Ctrl-C or SIGTERM. A second one ends the process at once. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  const abort = (): void => {
    process.off('SIGINT', abort).off('SIGTERM', abort);
    controller.abort(new Failure('Interrupted', EXIT.interrupted));
  };
  process.on('SIGINT', abort).on('SIGTERM', abort);
  return controller.signal;
}
