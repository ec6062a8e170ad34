/* The type of an index's keys, from the type of the values and its declaration. */
import type { Key } from '../base/key.js';
import type { IndexOptions } from '../options/types.js';

/** It is `never` for a path that the values do not have, and `Key` if their type does not tell. */
type FieldAt<V, Path> = unknown extends V
  ? Key
  : Path extends `${infer Name}.${infer Rest}`
    ? FieldAt<Member<V, Name>, Rest>
    : Known<Member<V, Path>>;

type Member<V, Name> =
  V extends ReadonlyMap<unknown, infer Value>
    ? Value
    : Name extends keyof V
      ? V[Name]
      : V extends readonly (infer Element)[]
        ? Name extends `${number}`
          ? Element
          : never
        : never;

type Known<Field> = unknown extends Field ? Key : NonNullable<Field>;

type Part<Field, Options> = Options extends { multi: true }
  ? Field extends readonly (infer Element)[] | ReadonlySet<infer Element>
    ? NonNullable<Element>
    : Field
  : Field;

type Parts<V, Paths, Options> = {
  -readonly [P in keyof Paths]: Part<FieldAt<V, Paths[P]>, Options>;
};

/** A declaration whose paths are only known to be strings gives `Key`. */
export type IndexKey<V, Options extends IndexOptions> = Options['field'] extends infer Field
  ? string extends Field
    ? Key
    : Field extends readonly string[]
      ? string extends Field[number]
        ? Key
        : Parts<V, Field, Options>
      : Part<FieldAt<V, Field>, Options>
  : never;
