import { configDefaults, defineConfig } from 'vitest/config';

const EVERY_FILE = 'test/**/*.test.{js,ts}';
const SLOW_FILES = 'test/**/*.slow.test.{js,ts}';

export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'slow' ? SLOW_FILES : EVERY_FILE],
    exclude: [...configDefaults.exclude, ...(mode === 'slow' ? [] : [SLOW_FILES])],
    passWithNoTests: mode === 'slow',
    // A buffer is filled with garbage when it is recycled, so that a late read of it shows.
    env: { SLUICE_POISON: '1' },
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Tests load the build as Node itself does, since its worker and child processes must.
    server: { deps: { external: [/\/(build|dist)\//] } },
  },
}));
