import { isDeepStrictEqual } from "node:util";
import { describe, expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { PROTOCOLS, watchMessages } from "../support/every-protocol.ts";
import { labelTable, pathOf } from "../support/mpls-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const CASES = Number(process.env.CASES ?? 1);

/** All that has to be the same after any fault. Which label stands for what may change. */
const outcome = (net) => ({
  tables: net.tables(),
  labels: net.routers.map((router) => Object.keys(labelTable(router)).length),
  path: net.family === 6 ? net.fate("a", "b") : pathOf(net, "a", "b").map((hop) => hop.replace(/ \d+$/, "")),
  stale: net.routers.map((router) => router.metric("fib_stale_entries")),
  restarts: net.routers.map((router) => [router.show("restart").state, router.show("restart").helping]),
});

/** Runs until the outcome is right and stays so, or for `limit` seconds. */
function expectRecovery(net, expected, limit: number, story: string) {
  const isRight = () => isDeepStrictEqual(outcome(net), expected);
  for (let [wait, deadline] = [seconds(3), net.now + seconds(limit)]; net.now < deadline; wait *= 1.2)
    if (net.runFor(wait) && isRight() && net.runFor(seconds(6)) && isRight()) return;
  expect(outcome(net), story).toEqual(expected);
}

/** Calls back just after each message that the router sends, and just before each write of its stored state. */
function watchSteps(net, carries: number, name: string, step: () => void) {
  const { files } = net.router(name).machine;
  watchMessages(net, carries, ({ router }) => router === name && step());
  files.set = (key, value) => {
    const { process } = net.router(name).daemon();
    step();
    return process.alive ? Map.prototype.set.call(files, key, value) : files;
  };
}

// Hosts' reservations leave no mark on the tables that are compared here.
describe.each(Object.entries(PROTOCOLS).filter(([name]) => name !== "rsvp hosts"))(
  "%s",
  (_name, { simulate, carries, reseal }) => {
    const ROLES = { "the restarting router": "x", "a helper upstream": "a", "a helper downstream": "b" };
    for (const [role, victim] of Object.entries(ROLES)) {
      test.each(["restart", "crash"])(`${role} dies at each step of x's %s, and all ends well`, (kind) => {
        let fatalStep = 0;
        for (let died = true; died; fatalStep++) {
          const net = simulate(1);
          let countdown = Number.POSITIVE_INFINITY;
          died = false;
          watchSteps(net, carries, victim, () => {
            if (!net.router(victim).daemon().process.alive || countdown-- !== 0) return;
            died = true;
            net.router(victim).crash({ downFor: 300 });
          });
          const expected = outcome(net.converge(seconds(12)));
          const before = net.router("x").daemon().process;
          countdown = fatalStep;
          if (kind === "crash") net.router("x").crash();
          else
            net
              .router("x")
              .daemon()
              .instance.announceRestart(0, () => before.kill());
          net.runUntil(() => !before.alive).runFor(1200);
          if (!net.router("x").daemon().process.alive) net.router("x").start();
          net.runUntil(() => net.router("x").show("restart").state === "idle").runFor(200);
          countdown = Number.POSITIVE_INFINITY;
          expectRecovery(net, expected, 400, `after dying at step ${fatalStep}`);
        }
        expect(fatalStep).toBeGreaterThan(3);
      });
    }

    test("mutated messages into live adjacencies crash nothing, and the network recovers", () => {
      withSeeds(3 * CASES, (seed) => {
        const net = simulate(seed);
        const below = (limit: number) => Math.floor(net.random() * limit);
        let left = 0;
        watchMessages(net, carries, ({ bytes, packet, inject }) => {
          if (below(packet ? 1 : 4) > 0 || left-- <= 0) return;
          const mutant = Buffer.from(bytes.subarray(0, below(8) === 0 ? below(bytes.length) + 1 : undefined));
          for (let count = below(3); count >= 0; count--) mutant[below(mutant.length)] = [0, 255, below(256)][below(3)];
          reseal(mutant, packet);
          inject(mutant);
        });
        const expected = outcome(net.converge());
        left = 1000;
        for (let round = 0; round < 10; round++) {
          const router = net.routers[below(3)];
          if (router.daemon().process.alive) router[below(2) ? "crash" : "restart"]({ downFor: 1200 });
          net.runFor(seconds(8));
        }
        expect(left).toBeLessThan(800);
        left = 0;
        // What was forged has to age out.
        expectRecovery(net, expected, 4000, "after the mutants");
      });
    });
  },
);
