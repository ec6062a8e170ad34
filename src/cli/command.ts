import type { FlagName, Flags } from './flags.js';

export interface Command {
  /** One line for the list of commands. */
  summary: string;
  /** What follows the path: `<required>` and then `[optional]` ones. */
  operands: string[];
  /** Those that it takes beside the common ones. */
  flags: FlagName[];
  /** More for its own help. */
  details?: string;
  examples: string[];
  /** It succeeds unless it throws. */
  run(path: string, operands: (string | undefined)[], flags: Flags): Promise<void>;
}
