/* The named exports, which together are also the default export. */
import './shipping/shipping.js';

export * from './api/exports.js';
export * from './maintenance/exports.js';
