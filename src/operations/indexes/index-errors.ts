import { inspect } from 'node:util';
import { type ErrorCode, SluiceError } from '../../base/errors.js';
import type { Table } from '../../view/table.js';

/** An error whose message and `index` name the index. `problem` goes on with the sentence. */
export function indexError(
  code: ErrorCode,
  table: Table,
  name: string,
  problem: string,
  cause?: unknown,
): SluiceError {
  const message = `The index ${JSON.stringify(name)} of ${table.title} ${problem}`;
  const error = new SluiceError(code, message, cause === undefined ? undefined : { cause });
  return Object.assign(error, { index: name });
}

/** For messages. */
export function showKey(key: unknown): string {
  return inspect(key, { maxStringLength: 100, maxArrayLength: 16, breakLength: Infinity });
}
