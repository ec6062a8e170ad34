module.exports = require('lmdb');
