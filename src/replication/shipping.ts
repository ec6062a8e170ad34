import { open } from '../index.js';
import type { Shipping } from '../shipping/types.js';

/** It must be the one of the loaded library, which shares its open stores, and it is not public. */
export const shipping = Reflect.get(open, Symbol.for('sluicedb.shipping')) as Shipping;
