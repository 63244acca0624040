import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    projects: [
      // These compute, so they run first and leave the processors to the daemons afterwards.
      {
        test: {
          name: "model",
          include: ["test/{unit,sim}/**/*.test.ts"],
          testTimeout: 120_000,
          maxWorkers: 2,
          sequence: { groupOrder: 0 },
        },
      },
      {
        test: {
          name: "ospf3",
          include: ["test/sim/ospf-{areas,avoidance,convergence,protocol,restart}.test.ts"],
          env: { OSPF_VERSION: "3" },
          testTimeout: 120_000,
          maxWorkers: 2,
          sequence: { groupOrder: 0 },
        },
      },
      // These mostly wait, so they run side by side.
      {
        test: {
          name: "interop",
          include: ["test/interop/**/*.test.ts"],
          testTimeout: 240_000,
          hookTimeout: 120_000,
          maxWorkers: 3,
          maxConcurrency: 4,
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});
