// Uses the store as the builder does: bytes and objects, each made only if the cache lacks it.
const { createHash } = require('node:crypto');
const { dirname, join } = require('node:path');

const builder = dirname(require.resolve('@angular/build/package.json'));
const { LmdbCacheStore } = require(join(builder, 'src/tools/esbuild/lmdb-cache-store.js'));

const FILES = 2000;

async function build() {
  const store = new LmdbCacheStore('cache/compiler.db');
  const [scripts, styles] = ['jstransformer', 'stylesheets'].map((name) => store.createCache(name));
  let made = 0;
  const make = (value) => () => (made++, value);
  const results = await Promise.all(
    Array.from({ length: FILES }, async (_, id) => {
      const code = new TextEncoder().encode(`export const value = ${id};\n`.repeat(id % 400));
      const style = { contents: `.c${id} { top: 0 }`, referencedFiles: [`${id}.css`] };
      const bytes = await scripts.getOrCreate(`${id}.js`, make(code));
      return [Buffer.from(bytes).toString(), await styles.getOrCreate(`${id}.css`, make(style))];
    }),
  );
  await store.close();
  const hash = createHash('sha256').update(JSON.stringify(results)).digest('hex');
  console.log(JSON.stringify({ made, hash }));
}

build();
