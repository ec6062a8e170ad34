// Writes dist/relocation.cjs, which only a webpack bundle of the CommonJS build runs.
//
// Gatsby bundles `lmdb` into the engines that render pages on demand, and those may load nothing from
// outside. Its asset relocator copies each file that it finds in a literal `require.resolve`, and
// puts the path of the copy in its place. So this names every file that the library loads by path.
import { writeFileSync } from 'node:fs';

/** For each host: its binary of the engine, and the suffix of its package of lz4-napi. */
const HOSTS = {
  'linux-x64': ['node.napi.glibc.node', '-gnu'],
  'linux-x64-musl': ['node.napi.musl.node', ''],
  'linux-arm64': ['node.napi.glibc.node', '-gnu'],
  'linux-arm64-musl': ['node.napi.musl.node', ''],
  'darwin-x64': ['node.napi.node', ''],
  'darwin-arm64': ['node.napi.node', ''],
  'win32-x64': ['node.napi.node', '-msvc'],
  'win32-arm64': ['node.napi.node', '-msvc'],
};

function caseOf([host, [engine, suffix]]) {
  const machine = host.replace('-musl', '');
  return `
      case '${host}':
        return {
          ...everywhere,
          engine: require.resolve('@lmdb/lmdb-${machine}/${engine}'),
          locks: require.resolve('fs-native-extensions/prebuilds/${machine}/fs-native-extensions.node'),
          lz4: require.resolve('@antoniomuso/lz4-napi-${host}${suffix}/lz4-napi.${host}${suffix}.node'),
        };`;
}

const source = `'use strict';
exports.msgpackr = () => require('msgpackr');

exports.files = () => {
  const libc = require('node:fs').existsSync('/etc/alpine-release') ? '-musl' : '';
  // The packages of other hosts are not installed. Outside a try, webpack would fail the build.
  try {
    const everywhere = {
      worker: require.resolve('./worker.cjs'),
      maintenance: require.resolve('./maintenance.js'),
      dictionary: require.resolve('lmdb-engine/dict/dict.txt'),
    };
    switch (process.platform + '-' + process.arch + libc) {${Object.entries(HOSTS).map(caseOf).join('')}
    }
  } catch (error) {
    // The library then looks in node_modules, and says what is missing.
    if (error.code !== 'MODULE_NOT_FOUND') throw error;
  }
};
`;

writeFileSync('dist/relocation.cjs', source);
writeFileSync('dist/no-relocation.cjs', 'module.exports = undefined;\n');
