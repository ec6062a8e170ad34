/** A key in the default encoding: a primitive, an array of them, or bytes that are already encoded. */
export type Key = Key[] | null | string | symbol | number | bigint | boolean | Uint8Array;

/** A {@link Key} whose arrays may be readonly, as with `as const`. */
export type ReadonlyKey = Key | readonly ReadonlyKey[];

/** What a method takes for a key of the type `K`. It changes no array, so one may be readonly. */
export type KeyArgument<K> = K | Readonly<K>;
