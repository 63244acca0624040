import { describe, expect, test } from "vitest";
import { keeperOf } from "../../lib/sim/nonstop.ts";
import { tcpOf } from "../../lib/sim/tcp.ts";
import { seconds } from "../../lib/time/clock.ts";
import { MODES, ON_DEMAND } from "../support/ldp-config.ts";
import { fec, label, pdu, tlv, u32 } from "../support/ldp-script.ts";
import { binding, churn, FAR, outcome, route, scripted, simulate, states } from "../support/ldp-sim.ts";
import { labelledTraffic, labelTable } from "../support/mpls-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const CHAIN = "a-b b-c c-d";
const NON_STOP = { "non-stop": true };
/** Nothing but the connection itself can then carry a session over. */
const UNHELPED = { ...NON_STOP, "graceful-restart": { enabled: false, helper: false } };
const opened = (net) => net.routers.map(({ machine }) => tcpOf(machine).opened);
const settled = (all: object, seed = 1) => simulate(CHAIN, { all, seed }).converge(seconds(2));

describe.each(Object.entries(MODES))("%s", (_name, mode) => {
  test("a restart and a crash of any routers go unnoticed", () => {
    const net = settled({ ...UNHELPED, ...mode });
    const [before, connections, traffic] = [outcome(net), opened(net), labelledTraffic(net, "a", "d")];
    for (const names of ["a", "b", "bc", "abcd"]) {
      const victims = [...names].map((name) => net.router(name));
      for (const how of ["restart", "crash"]) {
        for (const victim of victims) victim[how]({ downFor: seconds(1) });
        net.runFor(seconds(1.1));
        for (const victim of victims)
          expect(victim.show("restart")).toMatchObject({ state: "idle", last: { outcome: "completed" } });
      }
    }
    expect([outcome(net.runFor(seconds(5))), opened(net)]).toEqual([before, connections]);
    expect([traffic.lost, net.fibWritesSince(traffic.started)]).toEqual([0, []]);
    expect(net.router("b").metric("packets_sent_total", { type: "mapping" })).toBe(0);
  });

  test("under churn, crashes at random steps end in the tables of a network that had none", () => {
    withSeeds(Number(process.env.CASES ?? 1), (seed) => {
      const [net, twin] = [settled({ ...UNHELPED, ...mode }, seed), settled({ ...UNHELPED, ...mode }, seed)];
      const [connections, traffic] = [opened(net), labelledTraffic(net, "a", "d")];
      let [crashes, isOver] = [0, false];
      for (const router of net.routers) {
        Object.assign(tcpOf(router.machine), { longestRead: 61, window: 200 }).steps.add(() => {
          if (isOver || net.random() > 0.015) return;
          crashes++;
          router.crash({ downFor: net.random() * 30 });
        });
      }
      for (const network of [net, twin]) churn(network, seed, 120);
      isOver = true;
      expect(crashes).toBeGreaterThan(10);
      expect(outcome(net.runFor(seconds(40)), false)).toEqual(outcome(twin.runFor(seconds(40)), false));
      expect([opened(net), traffic.lost, traffic.paths.size]).toEqual([connections, 0, 1]);
    });
  });
});

describe("against a scripted neighbor that cannot help", () => {
  const ID = "10.255.0.3";
  const start = (keys = {}) => {
    const { net, x, u, d } = scripted({ ...NON_STOP, ...keys });
    u.open();
    d.open().map(FAR, 50);
    net.runFor(300);
    const journal = () => keeperOf(x.machine).files.get(`ldp.${ID}.journal`);
    return { net, x, u, d, journal };
  };
  const restarted = (x) => {
    x.crash({ downFor: 100 });
    x.net.runFor(200);
  };

  test("the successor reads on from the middle of a PDU, and numbers its messages on", () => {
    const { net, x, d } = start();
    const bytes = pdu(ID, tlv(0x402, u32(7), fec(FAR), label(50)), tlv(0x400, u32(8), fec(FAR), label(60)));
    d.connection.write(bytes.subarray(0, 21));
    net.runFor(10);
    restarted(x);
    d.connection.write(bytes.subarray(21));
    net.runFor(10);
    expect([d.closed, d.got("release", FAR).length, binding(x, FAR).remote[0].label]).toEqual([false, 1, 60]);
    expect(d.heard.every(({ id }, index) => index === 0 || id > d.heard[index - 1].id)).toBe(true);
    expect(x.show("restart")).toMatchObject({ state: "idle", last: { outcome: "completed" } });
  });

  test("what changed on either side meanwhile is told, and nothing else", () => {
    const { net, x, u, d } = start();
    const [heard, old] = [u.heard.length, binding(x, "10.255.0.1/32").localLabel];
    x.crash({ downFor: 500 });
    d.say("withdraw", fec(FAR), label(50));
    route(x, "198.51.100.0/24", "10.0.2.2");
    route(x, "10.255.0.1/32", "10.0.1.1");
    route(x, FAR);
    net.runFor(seconds(1));
    expect(
      u.heard
        .slice(heard)
        .map(({ type, fec }) => `${type} ${fec}`)
        .sort(),
    ).toEqual(["mapping 198.51.100.0/24", `withdraw ${FAR}`]);
    expect([binding(x, "10.255.0.1/32").localLabel, d.got("release", FAR).length]).toEqual([old, 1]);
  });

  test("a request that was waiting is answered by the successor", () => {
    const { net, x, u, d } = scripted({ ...NON_STOP, ...ON_DEMAND, "label-control": "ordered" }, { onDemand: true });
    d.open();
    const id = u.open().request(FAR);
    restarted(x);
    d.answer(FAR, 50);
    net.runFor(10);
    expect([u.got("mapping", FAR), d.got("request", FAR).length]).toMatchObject([[{ requestId: id }], 1]);
  });

  test("the journal stays small under churn", () => {
    const { x, d, journal } = start();
    for (let round = 0; round < 500; round++) d.map(FAR, 100 + round);
    expect(Buffer.concat(journal()).length).toBeLessThan(3000);
    restarted(x);
    expect([d.closed, binding(x, FAR).remote[0].label]).toEqual([false, 599]);
  });

  test.each([
    ["damaged", (parts) => parts.at(-3).fill(0x55, 0, 1), /damaged/],
    ["cut short", (parts) => parts.splice(-4), /does not match|not operational/],
    ["empty", (parts) => parts.splice(0), /journal is missing/],
  ])("a journal that is %s resets that session alone", (_what, harm, reason) => {
    const { x, u, d, journal } = start();
    const before = labelTable(x);
    x.crash();
    harm(journal());
    restarted(x);
    expect([d.closed, u.closed, x.logged(reason).length]).toEqual([true, false, 1]);
    expect([x.show("restart").state, labelTable(x)]).toEqual(["restarting", before]);
  });

  test("input that crashes the daemon again resets that session alone", () => {
    const { net, x, u, d } = start();
    const keeper = keeperOf(x.machine);
    const { prototype } = x.daemon().instance.exchanges()[0].constructor;
    const { receive } = prototype;
    prototype.receive = function (message) {
      if (message.label !== 666) return receive.call(this, message);
      keeper.crashed = true;
      x.crash({ downFor: 100 });
    };
    try {
      d.map(FAR, 666);
      net.runFor(seconds(1));
    } finally {
      prototype.receive = receive;
    }
    expect([d.closed, u.closed, x.logged(/crashed the daemon again/).length]).toEqual([true, false, 1]);
  });

  test("with a full disk the session goes on, unprotected and no longer in custody", () => {
    const { x, d } = start();
    x.machine.diskFull = true;
    d.map(FAR, 60);
    expect([d.closed, binding(x, FAR).remote[0].label]).toEqual([false, 60]);
    expect(x.metric("non_stop_sessions", { state: "unprotected" })).toBeGreaterThan(0);
    expect(x.daemon().instance.summary().notes.join()).toMatch(/will not survive a crash: ENOSPC/);
    x.crash();
    expect(x.net.runFor(10) && d.closed).toBe(true);
  });

  test("a reload that switches it off resets nothing, and one that switches it on takes a new session", () => {
    const { net, x, d } = start();
    x.reload({ "non-stop": false });
    expect([net.runFor(10) && d.closed, keeperOf(x.machine).sockets.size]).toEqual([false, 0]);
    x.reload({ "non-stop": true });
    expect(net.runFor(10) && d.closed).toBe(true);
  });

  test("a session under other terms than the new configuration's is not resumed", () => {
    const { x, d } = start();
    x.crash();
    x.reload({ "keepalive-time": 20 });
    restarted(x);
    expect([d.closed, x.logged(/configuration has changed/).length]).toEqual([true, 2]);
  });
});

test.each([
  ["a planned restart that outlasts the neighbors' timers", (b) => b.restart({ downFor: seconds(10) })],
  ["a crash that does", (b) => b.crash({ downFor: seconds(10) })],
  [
    "a crash that loses the journals",
    (b) => {
      b.crash({ downFor: seconds(1) });
      keeperOf(b.machine).files.clear();
    },
  ],
])("%s falls back to RFC 3478, and loses nothing", (_what, act) => {
  for (const mode of [{}, ON_DEMAND]) {
    const net = settled({ ...NON_STOP, ...mode });
    const [b, traffic] = [net.router("b"), labelledTraffic(net, "a", "d")];
    act(b);
    net.runFor(seconds(15));
    expect(net.router("a").show("restart").helped).toMatchObject([{ outcome: "completed" }]);
    expect([states(b), b.show("restart").last.outcome]).toEqual([["operational", "operational"], "completed"]);
    expect([traffic.lost, net.fibWritesSince(traffic.started)]).toEqual([0, []]);
  }
});

test.each(Object.entries(MODES))(
  "%s: crashes amid graceful restarts of the same sessions lose nothing",
  (_name, mode) => {
    withSeeds(Number(process.env.CASES ?? 1), (seed) => {
      const net = settled({ ...NON_STOP, ...mode }, seed);
      const [before, traffic] = [outcome(net, false), labelledTraffic(net, "a", "d")];
      for (let round = 0; round < 20; round++) {
        const victim = net.routers[Math.floor(net.random() * 4)];
        const { files } = keeperOf(victim.machine);
        victim.crash({ downFor: net.random() * 20 });
        for (const name of files.keys()) if (net.random() < 0.3) files.delete(name);
        net.runFor(net.random() < 0.7 ? net.random() * 30 : net.random() * 1500);
      }
      expect([outcome(net.runFor(seconds(200)), false), traffic.lost]).toEqual([before, 0]);
      expect([...traffic.paths].join()).not.toMatch(/route/);
    });
  },
);
