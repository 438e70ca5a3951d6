import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    setupFiles: ["test/support/setup.ts"],
    // Much of a test's time is spent waiting, so two workers pay even on two cores.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    testTimeout: 30_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 10_000, interval: 25 } },
    projects: [
      { extends: true, test: { name: "core", include: ["test/{shared,portal,sidecar,cli}/**/*.test.ts"] } },
      { extends: true, test: { name: "whole", include: ["test/{apps,browser,deploy,paospace}/*.test.ts"] } },
      // Last and alone: Chromium drops its requests when a Docker network comes or goes.
      {
        extends: true,
        test: {
          name: "containers",
          include: ["test/containers/*.test.ts"],
          fileParallelism: false,
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});
