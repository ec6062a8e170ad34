export * from './database/exports.js';
export * as default from './database/exports.js';
