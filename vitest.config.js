import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.{js,ts}'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Tests load the build as Node itself does, since its worker and child processes must.
    server: { deps: { external: [/\/(build|dist)\//] } },
  },
});
