// Preloaded, this makes the machine one for which the lock library has no build.
const { dlopen } = process;
process.dlopen = (module, path, ...flags) => {
  if (path.endsWith('fs-native-extensions.node')) throw new Error(`Cannot load ${path}`);
  return dlopen(module, path, ...flags);
};
