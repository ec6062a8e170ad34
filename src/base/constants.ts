// The same numbers as in lmdb-js, so that code that mixes the two imports still agrees.

/** Return this from a transaction or batch callback to roll back its writes. */
export const ABORT: number = 4.452694326329068e-106;

/** Give this as `ifVersion` to write only if the entry exists, whatever its version. */
export const IF_EXISTS: number = 3.542694326329068e-103;
