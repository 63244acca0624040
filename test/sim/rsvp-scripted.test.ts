/** The router x between two scripted neighbors, rule by rule. */
import { describe, expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { labelTable } from "../support/mpls-sim.ts";
import { errorsIn, ip, lsp, messageWords, replaced, Script, strict, TYPE } from "../support/rsvp-script.ts";
import { reserved, session, simulate } from "../support/rsvp-sim.ts";

const [UP, DOWN] = ["10.0.1.1", "10.0.2.2"];
const pathOf = (tunnelId?: number) => lsp(tunnelId).path(UP, strict("10.0.1.2", DOWN));
const PATH = pathOf();
const RESV = lsp().resv(DOWN, 555);
const ECHO = [...lsp().path(DOWN, strict(DOWN, "10.255.0.3")), [34, 1, 555]];
const LABEL = 300_000;
const TABLE = { [LABEL]: `555 ${DOWN}` };
const [S, R, T] = [1, 2, 4];
const id = (number: number, flags = 1) => [23, 1, flags * 2 ** 24 + 5, number];

function scene(options = {}, both = {}) {
  const net = simulate("u-x x-d", { routers: { u: null, d: null, x: options } }, []);
  const x = net.router("x");
  const [up, down] = ["u", "d"].map((name) => Object.assign(new Script(net.router(name), x), both));
  net.runFor(seconds(1));
  return { net, x, up, down };
}

/** With one LSP through x, and empty inboxes. */
function established(options = {}, both = {}) {
  const { net, x, up, down } = scene(options, both);
  up.send(TYPE.path, up.flags ? [id(10), ...PATH] : PATH);
  down.send(TYPE.resv, RESV);
  net.runFor(seconds(1));
  expect(labelTable(x)).toEqual(TABLE);
  for (const type of Object.values(TYPE)) for (const script of [up, down]) script.take(type);
  return { net, x, up, down };
}

function restarted(both = {}, meanwhile = (_) => {}) {
  const parts = established({ "graceful-restart": { "recovery-time": 20 } }, both);
  parts.x.crash({ downFor: 100 });
  meanwhile(parts);
  parts.net.runFor(200);
  return parts;
}

describe("RFC 2205 and RFC 3209", () => {
  test("a Path goes on with Router Alert and a shorter route, and the Resv comes back with a label", () => {
    const { x, up, down } = scene();
    up.send(TYPE.path, [...PATH, [0x90, 1, 1], [0xd0, 1, 2]]);
    const [path] = down.take(TYPE.path);
    expect(path).toMatchObject({
      routerAlert: true,
      source: ip("10.255.0.1"),
      destination: ip("10.255.0.3"),
      ttl: 254,
    });
    expect([path.get(20), path.get(3)[0], path.get(0x90), path.get(0xd0)]).toEqual([
      strict(DOWN),
      ip("10.0.2.1"),
      undefined,
      [2],
    ]);
    down.send(TYPE.resv, RESV);
    expect(up.take(TYPE.resv)[0].objects).toEqual(lsp().resv("10.0.1.2", LABEL));
    expect(reserved(x, "eth2")).toBe(10);
  });

  test.each([
    ["an unknown class", [...PATH, [66, 1, 0]], [13, 0x4201]],
    ["an unknown C-Type", replaced(PATH, [19, 2, 0x0800, 0, 0]), [14, 0x1302]],
    ["an empty route", replaced(PATH, [20, 1]), [24, 1]],
    ["a subobject of length 0", replaced(PATH, [20, 1, 0x01000000]), [24, 1]],
    ["a strict hop that is no neighbor", replaced(PATH, [20, 1, ...strict("10.0.1.2", "10.9.9.9")]), [24, 2]],
    ["a loose hop with no route", replaced(PATH, [20, 1, ...strict("10.0.1.2"), 0x81080a09, 0x09092000]), [24, 3]],
    ["another first hop", replaced(PATH, [20, 1, ...strict(DOWN)]), [24, 4]],
    ["no way on", replaced(PATH, [20, 1, ...strict("10.0.1.2")]), [24, 5]],
    ["a loop", [...PATH, [21, 1, ...strict("10.0.2.1")]], [24, 7]],
    ["another L3PID", replaced(PATH, [19, 1, 0x86dd]), [24, 10]],
    ["a rate that is no number", replaced(PATH, [12, 2, 7, 0x01000006, 0x7f000005, 0x7fc00000, 0, 0, 0, 0]), [21, 4]],
  ])("a Path with %s gets its error, and leaves no state", (_, objects, error) => {
    const { x, up } = scene();
    up.send(TYPE.path, objects);
    expect([errorsIn(up.take(TYPE.pathErr)), x.show("sessions")]).toEqual([[error], []]);
  });

  test.each([
    ["no path", lsp(2).resv(DOWN, 555), [3, 0]],
    ["no sender", replaced(RESV, [10, 7, 1, 1]), [4, 0]],
    ["the WF style", lsp().resv(DOWN, 555, 0x11), [6, 0]],
    ["a reserved label", lsp().resv(DOWN, 7), [24, 6]],
  ])("a Resv with %s gets its error", (_, objects, error) => {
    const { x, down } = established();
    down.send(TYPE.resv, objects);
    expect([errorsIn(down.take(TYPE.resvErr)), labelTable(x)]).toEqual([[error], TABLE]);
  });

  test("unknown objects go on in a ResvTear too, and a recorded route that outgrows the MTU is left out", () => {
    const { up, down } = established();
    down.send(TYPE.resv, [...RESV, [21, 1, ...strict(...Array(175).fill("10.9.9.9"))]]);
    expect([errorsIn(down.take(TYPE.resvErr)), up.take(TYPE.resv)]).toEqual([[[25, 1]], []]);
    down.send(TYPE.resvTear, [[0xd0, 1, 2], ...RESV]);
    expect(up.take(TYPE.resvTear)[0].get(0xd0)).toEqual([2]);
  });

  test("a Path that is too long to keep is refused", () => {
    const { x, up } = scene();
    up.send(TYPE.path, [...PATH, [0xd0, 1, ...Array(16_340).fill(0)]]);
    expect([x.show("sessions"), x.show("interfaces")[0].drops]).toEqual([[], { "too-long": 1 }]);
  });

  test("a longer refresh interval is reached by steps of 30% (§3.7)", () => {
    const { x, down } = established({ "refresh-interval": 2 });
    x.reload({ "refresh-interval": 4 });
    const periods = down.takeAfter(seconds(15), TYPE.path).map(({ get }) => get(5)[0]);
    expect([...new Set(periods)]).toEqual([2600, 3380, 4000]);
  });

  test("a session's 21st sender is refused", () => {
    const { x, up } = scene({ interface: { eth2: { bandwidth: "1G" } } });
    for (let lspId = 1; lspId <= 21; lspId++) up.send(TYPE.path, replaced(PATH, [11, 7, ip("10.255.0.1"), lspId]));
    expect([errorsIn(up.take(TYPE.pathErr)), x.show("sessions").length]).toEqual([[[23, 1]], 20]);
  });

  test("a wrong checksum and a missing object are counted, and damaged messages throw nothing", () => {
    const { net, x, up, down } = established();
    up.sendWords(messageWords(TYPE.path, PATH).with(0, 0x10010001));
    up.send(TYPE.path, PATH.slice(0, -1));
    expect(x.show("interfaces")[0].drops).toEqual({ checksum: 1, malformed: 1 });
    const pick = (items) => items[Math.floor(net.random() * items.length)];
    for (let count = 0; count < 1500; count++) {
      const [script, objects] = pick([
        [up, PATH],
        [down, RESV],
        [down, ECHO],
      ]);
      const words = messageWords(pick(Object.values(TYPE)), [id(count), ...objects, [6, 1, 0, 0]], 1);
      const index = Math.floor(net.random() * words.length);
      script.sendWords(words.with(index, (words[index] ^ (1 << (net.random() * 32))) >>> 0));
    }
    expect(x.metric("drops_total", { reason: "malformed" })).toBeGreaterThan(100);
  });

  test("a neighbor without Hellos gets its tunnel, with jittered refreshes, until its state times out", () => {
    const { net, x, up, down } = established({}, { instance: 0 });
    const times = down.takeAfter(seconds(150), TYPE.path).map(({ at }) => at);
    const gaps = times.slice(1).map((at, index) => at - times[index]);
    expect(gaps.every((gap) => gap >= seconds(15) && gap <= seconds(45)) && new Set(gaps).size > 1).toBe(true);
    expect(session(x).state).toBe("up");
    up.send(TYPE.path, PATH);
    net.runFor(seconds(8));
    expect([labelTable(x), up.take(TYPE.resvTear).length]).toEqual([{}, 1]);
    net.runFor(seconds(150));
    expect([x.show("sessions"), down.take(TYPE.pathTear).length]).toEqual([[], 1]);
  });
});

describe("RFC 2961", () => {
  test("a message is repeated at doubling intervals until it is acknowledged, and then refreshed in summary", () => {
    const { net, up, down } = scene({}, { flags: 1 });
    up.send(TYPE.path, [id(10), ...PATH]);
    expect(up.take(TYPE.ack)[0].objects).toEqual([[24, 1, 5, 10]]);
    net.runFor(seconds(2));
    const paths = down.take(TYPE.path);
    expect(paths.map(({ at }) => Math.round(at - paths[0].at))).toEqual([0, 500, 1500]);
    const [epoch, number] = [paths[0].get(23)[0] & 0xffffff, paths[0].get(23)[1]];
    down.send(TYPE.ack, [[24, 1, epoch, number]]);
    net.runFor(seconds(46));
    expect([down.take(TYPE.path), down.take(TYPE.srefresh)[0].get(25)]).toEqual([[], [epoch, number]]);
    down.send(TYPE.ack, [[24, 2, epoch, number]]);
    expect(down.take(TYPE.path)).toHaveLength(1);
  });

  test("an unknown id gets a NACK, an old message is ignored, and a Bundle is unpacked", () => {
    const { x, up } = established({}, { flags: 1 });
    up.send(TYPE.srefresh, [[25, 1, 5, 10, 11]]);
    expect(up.take(TYPE.ack)[0].objects).toEqual([[24, 2, 5, 11]]);
    up.send(TYPE.pathTear, [id(9), ...PATH]);
    expect(labelTable(x)).toEqual(TABLE);
    const inner = [2, 3].flatMap((tunnelId) => messageWords(TYPE.path, pathOf(tunnelId)));
    up.sendWords([0x110c0000, 8 + inner.length * 4, ...inner]);
    expect(x.show("sessions")).toHaveLength(3);
  });

  test("a neighbor that refuses MESSAGE_ID gets the Path again without it", () => {
    const { up, down } = scene();
    up.send(TYPE.path, PATH);
    down.send(TYPE.pathErr, [PATH[0], [6, 1, ip(DOWN), 0x000d1701], ...PATH.slice(-2)]);
    expect([down.take(TYPE.path).map(({ get }) => Boolean(get(23))), up.take(TYPE.pathErr)]).toEqual([
      [true, false],
      [],
    ]);
  });
});

describe("Hellos", () => {
  test.each([
    [true, "10.255.0.2", "10.255.0.1"],
    [false, "10.0.1.2", UP],
  ])("by Node-ID %s are answered in kind (RFC 4558 §3)", (byNodeId, from, to) => {
    const { x, up } = established({}, { byNodeId });
    const hellos = up.takeAfter(seconds(3), TYPE.hello);
    expect(new Set(hellos.map(({ objects }) => objects[0][1]))).toEqual(new Set([1, 2]));
    for (const hello of hellos) {
      expect(hello).toMatchObject({ source: ip(from), destination: ip(to), ttl: 1 });
      expect([hello.get(22)[1], hello.get(131), hello.get(134)]).toEqual([0x1000, [120_000, 0], [T]]);
    }
    expect(x.show("neighbors").map(({ state }) => state)).toEqual(["up", "up"]);
  });

  test("when they stop from a neighbor without RESTART_CAP, its state goes and our instance changes", () => {
    const { net, x, up, down } = established({}, { restart: undefined });
    const before = down.theirInstance;
    down.instance = 0;
    net.runFor(seconds(5));
    expect([labelTable(x), errorsIn(up.take(TYPE.pathErr))]).toEqual([{}, [[24, 5]]]);
    expect(down.theirInstance).not.toBe(before);
  });
});

describe("helping", () => {
  test("state is kept and not refreshed for the Restart Time, with Dst_Instance 0 (RFC 3473 §9.3)", () => {
    const { net, x, down } = established({ "refresh-interval": 2 });
    const instance = down.theirInstance;
    down.instance = 0;
    down.takeAfter(seconds(4), TYPE.path);
    net.runFor(seconds(27));
    expect([labelTable(x), down.take(TYPE.path), down.take(TYPE.hello).at(-1).get(22)]).toEqual([
      TABLE,
      [],
      [instance, 0],
    ]);
    net.runFor(seconds(4));
    expect([labelTable(x), x.show("restart").helped[0].outcome]).toEqual([{}, "expired"]);
  });

  test("after a control channel fault, state is refreshed in a summary that wants an ACK (§9.4)", () => {
    const { net, x, up, down } = scene({}, { flags: 1 });
    up.send(TYPE.path, PATH);
    const [epoch, number] = down.take(TYPE.path)[0].get(23);
    down.send(TYPE.resv, [[24, 1, epoch & 0xffffff, number], ...RESV]);
    down.instance = 0;
    net.runFor(seconds(10));
    down.instance = 0x1000;
    const [summary] = down.takeAfter(seconds(1), TYPE.srefresh);
    expect([summary.get(23)[0] >> 24, summary.get(25)[1], labelTable(x)]).toEqual([1, number, TABLE]);
  });

  test("a restarted next hop gets a Recovery_Label, and what it does not confirm in time goes (§9.5.3)", () => {
    const { net, x, down } = established();
    down.comeBack(10_000);
    expect(down.take(TYPE.path)[0].get(34)).toEqual([555]);
    expect(labelTable(net.runFor(seconds(9)).router("x"))).toEqual(TABLE);
    net.runFor(seconds(2));
    expect([labelTable(x), x.show("restart").helped[0].outcome]).toEqual([{}, "expired"]);
  });

  test("a Recovery Time of 0 ends its state at once (§9.5.2)", () => {
    const { x, down } = established();
    down.comeBack(0);
    expect(labelTable(x)).toEqual({});
  });

  test("with no acknowledgements, all Paths still go out in half the Recovery Time", () => {
    const { up, down } = scene({ interface: { eth2: { bandwidth: "10G" } } }, { flags: 1 });
    for (let tunnelId = 1; tunnelId <= 400; tunnelId++) up.sendWords(messageWords(TYPE.path, pathOf(tunnelId)));
    down.send(TYPE.resv, RESV);
    down.comeBack(4000);
    const early = down.take(TYPE.path);
    const all = [...early, ...down.takeAfter(1900, TYPE.path)];
    expect([early.length < 200, new Set(all.map(({ get }) => get(1)[1])).size]).toEqual([true, 400]);
  });

  test("a restarted previous hop gets RecoveryPaths and no Resv, until its Path comes (RFC 5063 §4.5.1)", () => {
    const { x, up } = established({ "refresh-interval": 2 });
    up.comeBack(20_000, R);
    const echoes = up.takeAfter(seconds(14), TYPE.recoveryPath);
    expect([echoes.length >= 3, up.take(TYPE.resv)]).toEqual([true, []]);
    expect(echoes[0]).toMatchObject({
      destination: ip(UP),
      objects: [...replaced(PATH, [3, 1, ip("10.0.1.2"), 77]), [34, 1, LABEL]],
    });
    up.send(TYPE.path, PATH);
    expect(up.take(TYPE.resv)[0].get(16)).toEqual([LABEL]);
    expect([up.takeAfter(seconds(10), TYPE.recoveryPath), x.show("restart").helped[0].outcome]).toEqual([
      [],
      "completed",
    ]);
  });

  test.each([undefined, T, S])(
    "with the capability %s, it gets neither RecoveryPath nor summary (§4.4.1, §5.2.1)",
    (capability) => {
      const { up } = established({}, { flags: 1 });
      up.comeBack(20_000, capability);
      expect([up.takeAfter(seconds(10), TYPE.recoveryPath), up.take(TYPE.srefresh)]).toEqual([[], []]);
    },
  );

  test("with the S bit it gets a summary, and a RecoveryPath only for a NACK, until the ACK (§5.3)", () => {
    const { up } = established({}, { flags: 1 });
    up.comeBack(20_000, R | S);
    expect([up.take(TYPE.srefresh)[0].get(25), up.take(TYPE.recoveryPath)]).toEqual([[0x02000005, 10], []]);
    up.send(TYPE.ack, [
      [24, 2, 0x02000005, 10],
      [24, 2, 0x02000005, 99],
    ]);
    const [echo, ...others] = up.take(TYPE.recoveryPath);
    up.send(TYPE.ack, [[24, 1, echo.get(23)[0] & 0xffffff, echo.get(23)[1]]]);
    expect([others, up.takeAfter(seconds(10), TYPE.recoveryPath)]).toEqual([[], []]);
  });
});

describe("restarting", () => {
  const RECOVERING = [...PATH, [34, 1, LABEL]];

  test("it waits for both halves, and takes the explicit route from the RecoveryPath (RFC 5063 §4.5.2)", () => {
    const { net, x, up, down } = restarted();
    const [hello] = up.take(TYPE.hello);
    expect([hello.get(131), hello.get(134)]).toEqual([[120_000, 20_000], [T | R | S]]);
    up.send(TYPE.path, RECOVERING);
    down.send(TYPE.resv, RESV);
    expect([down.take(TYPE.path), down.take(TYPE.resvErr)]).toEqual([[], []]);
    down.send(TYPE.recoveryPath, ECHO);
    const [path] = down.take(TYPE.path);
    expect([path.get(20), path.get(129), reserved(x, "eth2")]).toEqual([strict(DOWN, "10.255.0.3"), [555], 10]);
    down.send(TYPE.resv, RESV);
    expect([up.take(TYPE.resv)[0].get(16), x.show("restart").last.outcome]).toEqual([[LABEL], "completed"]);
    expect(net.fibWritesSince(hello.at)).toEqual([]);
    down.send(TYPE.recoveryPath, ECHO);
    expect(down.take(TYPE.path)).toHaveLength(1);
  });

  test.each([{ capability: undefined }, { capability: R }, { restart: undefined }])(
    "a next hop with %o is not waited for (§4.4.2)",
    (lack) => {
      const { up, down } = restarted(lack);
      up.send(TYPE.path, RECOVERING);
      expect(down.take(TYPE.path)[0].get(129)).toEqual([555]);
    },
  );

  test("a next hop that restarts too gets a Recovery_Label (RFC 3473 §9.5.2, RFC 5495)", () => {
    const { up, down } = restarted({}, (parts) =>
      Object.assign(parts.down, { instance: 7, restart: [30_000, 20_000] }),
    );
    up.send(TYPE.path, RECOVERING);
    expect(down.take(TYPE.path).map(({ get }) => [get(34), get(129)])).toEqual([[[555], undefined]]);
  });

  test("a previous hop that sends no Recovery_Label keeps its label too", () => {
    const { net, x, up, down } = restarted();
    up.send(TYPE.path, PATH);
    down.send(TYPE.recoveryPath, ECHO);
    net.runFor(seconds(4));
    down.send(TYPE.resv, RESV);
    expect([up.take(TYPE.resv)[0].get(16), labelTable(x)]).toEqual([[LABEL], TABLE]);
  });

  test("a RecoveryPath alone creates nothing, and at the deadline what is left goes (§4.5.2.3)", () => {
    const { net, x, up, down } = restarted({ flags: 1 });
    down.send(TYPE.srefresh, [[25, 1, 0x02000005, 42]]);
    expect(down.take(TYPE.ack)[0].objects).toEqual([[24, 2, 0x02000005, 42]]);
    down.send(TYPE.recoveryPath, [...lsp(2).path(DOWN, strict(DOWN)), [34, 1, 666]]);
    up.send(TYPE.path, [...pathOf(3), [34, 1, 300_777]]);
    net.runFor(seconds(19));
    expect([labelTable(x), x.show("sessions")]).toEqual([TABLE, []]);
    net.runFor(seconds(1));
    expect([labelTable(x), x.show("restart").last.outcome]).toEqual([{}, "expired"]);
    expect([down.take(TYPE.pathTear)[0].get(1)[1], down.take(TYPE.path)[0].get(1)[1]]).toEqual([2, 3]);
  });

  test("having lost its labels, it says so with a Recovery Time of 0", () => {
    const { up } = restarted({}, ({ x }) => x.machine.kernel.clearLabels());
    expect(up.take(TYPE.hello).map(({ get }) => [get(131)[1], get(134)])[0]).toEqual([0, [T]]);
  });

  test("an ingress takes a summary in place of a RecoveryPath that its record has (§5.3.2)", () => {
    const { net, x, down } = scene(
      { tunnels: [{ name: "t", to: "10.255.0.3", path: [DOWN], prefixes: ["192.0.2.0/24"] }] },
      { flags: 1 },
    );
    const [path] = down.take(TYPE.path);
    down.send(TYPE.resv, replaced(replaced(RESV, [1, 7, ...path.get(1)]), [10, 7, ...path.get(11)]));
    net.runFor(seconds(1));
    x.crash({ downFor: 100 });
    down.takeAfter(200, TYPE.path);
    down.send(TYPE.srefresh, [[25, 1, 0x02000000 + (path.get(23)[0] & 0xffffff), path.get(23)[1]]]);
    const [again] = down.take(TYPE.path);
    expect([again.get(1), again.get(11), again.get(129), down.take(TYPE.ack)]).toEqual([
      path.get(1),
      path.get(11),
      [555],
      [],
    ]);
  });
});
