/** A key in the default encoding: a primitive, an array of them, or bytes that are already encoded. */
export type Key = Key[] | null | string | symbol | number | bigint | boolean | Uint8Array;
