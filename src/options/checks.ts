/* What the checks of options and arguments are made of. */
import { inspect } from 'node:util';
import { SluiceError } from '../base/errors.js';

export type Options = Record<string, unknown>;
export type Check = [expected: string, accepts: (value: unknown) => boolean];

export const flag: Check = [
  'true or false',
  (value) => ['boolean', 'number'].includes(typeof value),
];
export const anObject: Check = [
  'an object',
  (value) => ['object', 'function'].includes(typeof value),
];
export const atLeast = (min: number): Check => [
  `a number of at least ${min}`,
  (value) => typeof value === 'number' && value >= min,
];
export const integer = (min: number, max: number): Check => [
  `an integer from ${min} to ${max}`,
  (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
];
export const oneOf = (...allowed: unknown[]): Check => [
  `one of ${allowed.map((value) => inspect(value)).join(', ')}`,
  (value) => allowed.includes(value),
];

export function invalidOption(message: string): SluiceError {
  return new SluiceError('SLUICE_INVALID_OPTION', message);
}

export function invalidArgument(name: string, expected: string, value: unknown): SluiceError {
  return new SluiceError('SLUICE_INVALID_ARGUMENT', mustBe(name, expected, value));
}

export function checkCallback(callback: unknown): void {
  if (typeof callback !== 'function') throw invalidArgument('The callback', 'a function', callback);
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Options | undefined)?.[name] === 'function');
}

/** Not an array, a key or another built-in object, of this realm or another. */
export function isPlainObject(value: unknown): value is object {
  return Object.prototype.toString.call(value) === '[object Object]';
}

export function check(options: Options, checks: Record<string, Check>, prefix = ''): void {
  for (const [name, [expected, accepts]] of Object.entries(checks)) {
    const value = options[name];
    if (value != null && !accepts(value))
      throw invalidOption(mustBe(prefix + name, expected, value));
  }
}

function mustBe(name: string, expected: string, value: unknown): string {
  const shown = inspect(value, { depth: 0, maxStringLength: 40, breakLength: Infinity });
  return `${name} must be ${expected}, not ${shown}`;
}
