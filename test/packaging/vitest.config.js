import { defineConfig } from "vitest/config";

export default defineConfig({ test: { testTimeout: 1_800_000, maxWorkers: 1, maxConcurrency: 1 } });
