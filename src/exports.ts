/* The named exports, which together are also the default export. */
export * from './database/exports.js';
export * from './maintenance/exports.js';
