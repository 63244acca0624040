import { describe, expect, test } from "vitest";
import { CHECKPOINT, CheckpointFile } from "../../daemons/ldp/checkpoint/format.ts";
import { verify } from "../../daemons/ldp/checkpoint/verify.ts";
import { unseal } from "../../lib/nonstop/sealed.ts";
import { keeperOf } from "../../lib/sim/nonstop.ts";
import { tcpOf } from "../../lib/sim/tcp.ts";
import { seconds } from "../../lib/time/clock.ts";
import { MODES } from "../support/ldp-config.ts";
import { tlv, u32 } from "../support/ldp-script.ts";
import { binding, churn, FAR, reroute, route, scripted, simulate } from "../support/ldp-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const RING = "a-b b-c c-d d-e e-a";
const MESH = "a-b a-c a-d b-c b-d c-d d-e e-f f-c";
const SOUND = { missing: [], inconsistencies: [], loops: [], deadEnds: [] };
const settled = (layout: string, options = {}) => simulate(layout, options).converge(seconds(2));

/** Gives a list that the outcome is put into. */
function start(router) {
  const outcomes = [];
  router.daemon().instance.checkpoints.start((outcome) => outcomes.push(outcome.message ?? outcome));
  return outcomes;
}

function savedBy({ machine }) {
  const parts = keeperOf(machine).files.get(CheckpointFile.committed);
  return parts && unseal(CHECKPOINT, Buffer.concat(parts));
}

const numbers = (net) => net.routers.map((router) => savedBy(router)?.number);
const verdictOf = (net) => verify(net.routers.map(savedBy));

describe.each([
  ["a ring", RING, 5],
  ["a mesh", MESH, 6],
])("on %s", (_name, layout, routers) => {
  test("each router can start a wave, which counts all once and gives them one number", () => {
    const net = settled(layout);
    for (const [index, router] of net.routers.entries()) {
      const outcomes = start(router);
      net.runFor(100);
      expect(outcomes).toEqual([{ number: index + 1, routers }]);
      expect(verdictOf(net)).toMatchObject({ number: index + 1, routers, ...SOUND });
    }
  });

  test("of two initiators, the higher address goes on, and both hear how it ends", () => {
    for (let lead = -6; lead <= 6; lead++) {
      const net = settled(layout);
      const [first, second] = lead < 0 ? ["a", "d"] : ["d", "a"];
      const outcomes = [start(net.router(first)), net.runFor(Math.abs(lead) / 2) && start(net.router(second))];
      net.runFor(100);
      expect(outcomes.flat()).toEqual([1, 1].map((number) => ({ number, routers })));
      expect(verdictOf(net)).toMatchObject({ routers, ...SOUND });
      if (lead >= -1) expect(savedBy(net.router("b")).initiator).toBe("10.255.0.4");
    }
  });

  test.each([false, true])(
    "a router that dies at any moment leaves one checkpoint everywhere (non-stop: %s)",
    (nonStop) => {
      const seen = new Set();
      for (let moment = 0; moment < 9; moment++) {
        const net = settled(layout, { all: { "non-stop": nonStop } });
        start(net.router("a"));
        const outcomes = net.runFor(100) && start(net.router("a"));
        net.runFor(moment).router("c").crash({ downFor: 500 });
        net.runFor(seconds(12));
        const number = outcomes[0].number ?? 1;
        // Without its session, the one that died cannot hear the commit.
        const witnesses = net.routers.filter(({ name }) => nonStop || name !== "c");
        expect(witnesses.map((router) => savedBy(router).number)).toEqual(witnesses.map(() => number));
        if (number === 1) expect(outcomes[0]).toMatch(/aborted: 10.255.0.\d .* The previous one stays/);
        seen.add(number);
        const next = start(net.router("c"));
        expect(net.runFor(100) && next).toEqual([{ number: number + 1, routers }]);
      }
      expect([...seen]).toEqual([1, 2]);
    },
  );
});

test("checkpoints under churn are consistent, in every mode", () => {
  const modes = Object.values(MODES);
  let inFlight = 0;
  withSeeds(Number(process.env.CASES ?? modes.length), (seed) => {
    const all = modes[seed % modes.length];
    const net = settled("a-b b-c c-d", { all, seed });
    const verdicts = [];
    const again = () =>
      net.routers[verdicts.length % 4].daemon().instance.checkpoints.start(() =>
        net.clock.after(10, () => {
          verdicts.push(verdictOf(net));
          const sessions = net.routers.flatMap((router) => savedBy(router).sessions);
          inFlight += sessions.flatMap((session) => Object.values(session.inFlight).flat()).length;
          again();
        }),
      );
    again();
    churn(net, seed, 100);
    expect(verdicts.length).toBeGreaterThan(30);
    for (const verdict of verdicts) expect(verdict).toMatchObject({ routers: 4, ...SOUND });
  });
  expect(inFlight).toBeGreaterThan(0);
});

test.each([
  ["a full disk", (router) => Object.assign(router.machine, { diskFull: true }), /10.255.0.3 cannot write/],
  [
    "a neighbor that has stopped reading",
    (router) => Object.assign(tcpOf(router.machine), { window: 0 }),
    /did not answer/,
  ],
])("%s aborts it everywhere, and the previous checkpoint stays", (_what, harm, reason) => {
  const net = settled(RING);
  start(net.router("a"));
  harm(net.runFor(100).router("c"));
  const outcomes = start(net.router("a"));
  net.runFor(seconds(11));
  expect([outcomes, numbers(net)]).toEqual([[expect.stringMatching(reason)], [1, 1, 1, 1, 1]]);
  expect(net.router("e").metric("checkpoints_total", { outcome: "aborted" })).toBe(1);
});

test("an initiator that has missed checkpoints takes a number above everyone's", () => {
  const net = settled("a-b b-c");
  for (const _ of [1, 2]) start(net.router("c")) && net.runFor(100);
  keeperOf(net.router("a").machine).files.clear();
  net.router("a").crash({ downFor: 10 });
  const outcomes = start(net.runFor(seconds(3)).router("a"));
  expect(net.runFor(100) && outcomes).toEqual([{ number: 3, routers: 3 }]);
});

test("a neighbor without the capability, or with another experiment's, hears nothing of it", () => {
  const { net, x, u, d } = scripted();
  u.open();
  d.open({ extra: [tlv(0xbf00, u32(0x12345678), [0x80])] }).say(0xbf00, Buffer.from(u32(0x12345678)));
  const [heard, outcomes] = [[u.heard.length, d.heard.length], net.runFor(seconds(1)) && start(x)];
  net.runFor(100);
  expect([outcomes, [u.heard.length, d.heard.length], d.closed]).toEqual([[{ number: 1, routers: 1 }], heard, false]);
});

test("verify finds a loop, a dead end, a binding that was not received, and a file of another checkpoint", () => {
  const net = settled("a-b b-c c-a");
  for (const [name, via] of Object.entries({ a: "10.0.1.2", b: "10.0.2.2", c: "10.0.3.2" }))
    route(net.router(name), FAR, via);
  start(net.runFor(100).router("a"));
  const parts = () => net.routers.map(savedBy);
  expect(verdictOf(net.runFor(100))).toMatchObject({
    ...SOUND,
    loops: [`${FAR} goes round 10.255.0.1 > 10.255.0.2 > 10.255.0.3 > 10.255.0.1.`],
  });
  const [a, b, c] = parts();
  b.paths = b.paths.filter(({ prefix }) => prefix !== FAR);
  c.sessions[0].taken.pop();
  expect(verify([a, b, c])).toMatchObject({
    deadEnds: [expect.stringMatching(/10.255.0.1 sends 192.0.2.0\/24 with label \d+ to 10.255.0.2, which has no such/)],
    inconsistencies: [expect.stringMatching(/gave label .* 10.255.0.3 does not have it/)],
  });
  start(net.router("a"));
  expect(verify([net.runFor(100) && a, parts()[1]])).toMatchObject({
    missing: ["10.255.0.3"],
    inconsistencies: [expect.stringMatching(/has checkpoint 2 .* has checkpoint 1/)],
  });
});

test("after a reboot, a router takes its labels from its checkpoint, and its sessions start afresh", () => {
  const net = settled("a-b b-c c-d");
  const b = net.router("b");
  for (const gateways of [["10.0.2.2"], [], ["10.0.2.2"]]) route(b, FAR, ...gateways) ?? net.runFor(100);
  const labels = () => b.show("bindings").map(({ prefix, localLabel }) => [prefix, localLabel]);
  const [before, { files }] = [labels(), keeperOf(b.machine)];
  start(b);
  net.runFor(100);
  b.crash({ downFor: 10 });
  b.machine.reboot();
  reroute(net);
  route(b, "10.0.0.0/8", "10.0.2.2");
  route(b, FAR, "10.0.2.2");
  files.set(CheckpointFile.toRestore, files.get(CheckpointFile.committed));
  net.runFor(seconds(5));
  expect(labels().slice(1)).toEqual(before);
  expect([files.has(CheckpointFile.toRestore), binding(net.router("a"), FAR).remote[0].label]).toEqual([
    false,
    binding(b, FAR).localLabel,
  ]);
});
