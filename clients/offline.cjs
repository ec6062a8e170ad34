// Preloaded, this refuses connections to other hosts. npm is let through: Gatsby runs it to install a package.
const { Socket } = require('node:net');

const LOCAL = [undefined, 'localhost', '127.0.0.1', '::1'];
const isNpm = /[\\/]npm(-cli\.js)?$/.test(process.argv[1] ?? '');
const { connect } = Socket.prototype;

Socket.prototype.connect = function (...args) {
  const [first, second] = args.flat();
  const host = typeof second === 'string' ? second : first?.host;
  if (!isNpm && !LOCAL.includes(host)) throw new Error(`A client tried to connect to ${host}`);
  return connect.apply(this, args);
};
