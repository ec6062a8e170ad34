/* The named exports, which together are also the default export. */
export * from './api/exports.js';
export * from './maintenance/exports.js';
