import type { Key } from '../encoding/ordered.js';
import { SluiceError } from '../errors.js';
import type { Database } from './database.js';
import { withCallback } from './node-callback.js';

class NotFoundError extends SluiceError {
  override readonly name = 'NotFoundError';
  readonly notFound = true;
}

/** The same database, with LevelUp's `get`: it takes a callback or returns a promise. */
export function levelup(database: Database): Database {
  const get = (key: Key, ...rest: unknown[]): Promise<unknown> => {
    const value = new Promise((resolve) => {
      const found: unknown = database.get(key);
      if (found === undefined) throw new NotFoundError('SLUICE_NOT_FOUND', 'The key was not found');
      resolve(found);
    });
    return withCallback(value, rest.at(-1));
  };
  // The other methods must go on calling the synchronous `get`.
  return new Proxy(database, {
    get(target, property): unknown {
      const member: unknown = property === 'get' ? get : Reflect.get(target, property);
      return typeof member === 'function' && property !== 'constructor'
        ? member.bind(target)
        : member;
    },
  });
}
