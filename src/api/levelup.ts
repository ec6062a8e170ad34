/* eslint-disable @typescript-eslint/no-explicit-any -- as loose as lmdb-js's declarations */
import { SluiceError } from '../base/errors.js';
import type { Key } from '../base/key.js';
import type { Database } from './database.js';

type Callback = (error: any, value?: any) => void;

/** LevelUp's `get`. A missing key is an error whose `notFound` is true. */
export interface LevelUpGet {
  get(key: Key, callback: Callback): void;
  get(key: Key, options: object, callback: Callback): void;
}

class NotFoundError extends SluiceError {
  override readonly name = 'NotFoundError';
  readonly notFound = true;
}

/** The same database, with LevelUp's `get`: it calls a callback at once, or returns a promise. */
export function levelup(database: Database): Database & LevelUpGet {
  const find = (key: Key): unknown => {
    const found: unknown = database.get(key);
    if (found !== undefined) return found;
    throw new NotFoundError('SLUICE_NOT_FOUND', 'The key was not found');
  };
  const get = (key: Key, ...rest: unknown[]): Promise<unknown> | void => {
    const callback = rest.at(-1) as Callback | undefined;
    if (typeof callback !== 'function') return new Promise((resolve) => resolve(find(key)));
    let found: unknown;
    try {
      found = find(key);
    } catch (error) {
      return callback(error);
    }
    return callback(null, found);
  };
  // The other methods must go on calling the synchronous `get`.
  return new Proxy(database, {
    get(target, property): unknown {
      const member: unknown = property === 'get' ? get : Reflect.get(target, property);
      return typeof member === 'function' && property !== 'constructor'
        ? member.bind(target)
        : member;
    },
  }) as Database & LevelUpGet;
}
