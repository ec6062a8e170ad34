// Preloaded, this makes the lock library take the machine for Alpine, for which it has no build.
const fs = process.getBuiltinModule('node:fs');
const { existsSync } = fs;
fs.existsSync = (path) => path === '/etc/alpine-release' || existsSync(path);
