import { describe, expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { labelledTraffic } from "../support/mpls-sim.ts";
import { DETOUR, DETOUR_TUNNEL } from "../support/rsvp-config.ts";
import { isSignedWith, signer } from "../support/rsvp-host-script.ts";
import { bytesOf, lsp, messageWords, Script, strict, TYPE } from "../support/rsvp-script.ts";
import { call, session, simulate, tearsReceived } from "../support/rsvp-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const keys = (key: string, more = {}) => [{ algorithm: "md5", key, ...more }];
const pathOf = (tunnelId?: number) => lsp(tunnelId).path("10.0.1.1", strict("10.0.1.2", "10.0.2.2"));
const drops = (router, reason: string) => router.metric("drops_total", { reason });

describe("a scripted neighbor", () => {
  function scene(handshake = false, options = {}) {
    const net = simulate(
      "u-x x-d",
      { routers: { u: null, d: null, x: { interface: { eth1: { authentication: keys("secret") } }, ...options } } },
      [],
    );
    const [x, key] = [net.router("x"), signer("secret", handshake)];
    const [up, down] = ["u", "d"].map((name) => Object.assign(new Script(net.router(name), x), { instance: 0 }));
    up.seal = key.seal;
    net.runFor(200);
    /** Whether a new LSP is taken. */
    const isTaken = (sequence = key.sequence) => {
      const before = x.show("sessions").length;
      key.sequence = sequence;
      up.send(TYPE.path, pathOf(before + 1));
      return x.show("sessions").length > before;
    };
    return { net, x, up, down, key, isTaken };
  }

  test("with the key is heard, and gets everything signed, Hellos and RecoveryPath too", () => {
    const { net, up, down } = scene();
    up.instance = 0x1000;
    up.send(TYPE.path, pathOf());
    down.send(TYPE.resv, lsp().resv("10.0.2.2", 555));
    const heard = [up.take(TYPE.resv)[0], up.takeAfter(seconds(2), TYPE.hello).at(-1)];
    up.comeBack(20_000, 2);
    heard.push(up.take(TYPE.recoveryPath)[0]);
    expect(
      heard.map((message) => [
        isSignedWith("secret", message),
        message.objects.filter(([classNum]) => classNum === 4).length,
      ]),
    ).toEqual(Array(3).fill([true, 1]));
    const sequences = heard.map(({ bytes }) => bytes.readBigUInt64BE(20));
    expect(sequences[0] < sequences[1] && sequences[1] < sequences[2]).toBe(true);
    expect([down.take(TYPE.path)[0].get(4), net.router("x").show("interfaces")[0].drops]).toEqual([undefined, {}]);
  });

  test.each([
    ["a wrong digest", { key: "guess" }, /its digest is wrong for key-id 1/],
    ["an unknown key", { keyId: 2 }, /it uses key-id 2, and there is only 1 here/],
    ["no signature", { seal: (message) => message }, /it is not signed/],
  ])("with %s is refused, counted and not answered", (_, change, detail) => {
    const { x, up, key, isTaken } = scene();
    up.seal = Object.assign(key, change).seal;
    up.instance = 0x1000;
    up.hello();
    expect([isTaken(), drops(x, "authentication"), x.show("neighbors"), up.take(TYPE.pathErr)]).toEqual([
      false,
      2,
      [],
      [],
    ]);
    expect(x.show("interfaces")[0].problems[0].detail).toMatch(detail);
  });

  test("each message in a Bundle needs its own signature", () => {
    const { net, x, up, key } = scene();
    const inner = [key.seal(bytesOf(messageWords(TYPE.path, pathOf(1)))), bytesOf(messageWords(TYPE.path, pathOf(2)))];
    up.seal = (message) => message;
    up.sendBytes(Buffer.concat([bytesOf([0x110c0000, 8 + inner[0].length + inner[1].length]), ...inner]));
    expect([net.runFor(10).router("x").show("sessions").length, drops(x, "authentication")]).toEqual([1, 1]);
  });

  test("a number is taken once, within the window, and may wrap (RFC 2747 §3, §4.2)", () => {
    const { x, isTaken } = scene(false, { integrity: { window: 3 } });
    const sequences = [-3n, -3n, -1n, -2n, -2n, 5n, -3n, 4n];
    expect(sequences.map((sequence) => isTaken(sequence))).toEqual([true, false, true, true, false, true, false, true]);
    expect(drops(x, "replay")).toBe(3);
  });

  test("our crash lets no old number in, and ours go on rising, even with the wall clock set back", () => {
    const { net, x, up, isTaken } = scene();
    const ours = () => {
      up.send(TYPE.path, [...pathOf(), [66, 1, 0]]);
      return up.take(TYPE.pathErr)[0].bytes.readBigUInt64BE(20);
    };
    const before = ours();
    net.runFor(seconds(6));
    x.crash({ downFor: 100 });
    const wall = net.clock.wall();
    net.clock.wall = () => wall - 86_400_000;
    net.runFor(200);
    expect([isTaken(1000n), isTaken(1001n), ours() > before]).toEqual([false, true, true]);
  });

  test("one that offers the handshake is challenged first, and only the right cookie will do (§4.3)", () => {
    const { net, x, up, isTaken } = scene(true);
    expect([isTaken(), drops(x, "handshake")]).toEqual([false, 1]);
    const [{ objects }] = up.take(TYPE.challenge);
    expect(objects.map((object) => object.slice(0, 4))).toEqual([[64, 1, 0, 1]]);
    up.send(TYPE.response, [objects[0].with(-1, 0)]);
    expect(isTaken()).toBe(false);
    up.send(TYPE.response, objects);
    expect([isTaken(), isTaken(1000n)]).toEqual([true, false]);

    // It has lost its clock, which the next challenge shows.
    net.runFor(500);
    expect(isTaken(5n)).toBe(false);
    up.send(TYPE.response, up.take(TYPE.challenge).at(-1).objects);
    expect(isTaken()).toBe(true);
  });

  test("its challenge is answered, and with the handshake switched off it gets none", () => {
    const { up, key, isTaken } = scene(true, { integrity: { handshake: false } });
    const challenge = [64, 1, 0, 1, 0xdead, 0xbeef];
    up.seal = (message) => message;
    up.send(TYPE.challenge, [challenge]);
    const [response] = up.take(TYPE.response);
    expect([isSignedWith("secret", response), response.objects[1], response.get(4)[0] >>> 31]).toEqual([
      true,
      challenge,
      1,
    ]);
    up.seal = key.seal;
    expect([isTaken(), up.take(TYPE.challenge)]).toEqual([true, []]);
  });
});

describe("our own routers", () => {
  const everywhere = (authentication) => ({
    interface: Object.fromEntries([1, 2, 3, 4].map((link) => [`eth${link}`, { authentication }])),
  });
  const detour = (all, options = {}) =>
    simulate(DETOUR, { all, ...options, routers: { a: { tunnels: [DETOUR_TUNNEL] } } }, []).runFor(seconds(12));

  test.each(["a", "b", "d", "bc"])(
    "%s crashes under keys, with or without its state directory, and nothing is lost",
    (names) =>
      withSeeds(2, (seed) => {
        const net = detour(everywhere(keys("secret", { algorithm: seed === 1 ? "md5" : "hmac-sha-512" })), { seed });
        const traffic = labelledTraffic(net, "a", "d");
        for (const name of names) net.router(name).crash({ downFor: seconds(1) });
        for (const name of seed === 2 ? names : "") net.router(name).machine.files.clear();
        net.runFor(seconds(15));
        for (const name of names) expect(net.router(name).show("restart").last.outcome).toBe("completed");
        expect([traffic.lost, tearsReceived(net), net.fibWritesSince(traffic.started)]).toEqual([0, 0, []]);
      }),
  );

  test("every recorded message, played again, is refused", () => {
    const net = detour(everywhere(keys("secret")));
    const [a, b] = net.routers;
    const recorded = [];
    net.link(1).tap = (packet, _, to) => to.machine !== b.machine || recorded.push([packet, to]) > 0;
    a.reload({ tunnels: [] });
    net.runFor(seconds(3));
    a.reload({ tunnels: [DETOUR_TUNNEL] });
    net.runFor(seconds(3));
    net.link(1).tap = () => true;
    net.runFor(5);
    const [count, before] = [recorded.length, b.metric("packets_received_total")];
    for (const [packet, to] of recorded.splice(0)) b.machine.receive(packet, to);
    expect([count > 5, drops(b, "replay"), b.metric("packets_received_total")]).toEqual([true, count, before]);
    expect(session(net.runFor(seconds(10)).router("b")).state).toBe("up");
  });

  test("keys roll over by the clock, on links that reorder", () => {
    const at = (time: number) => new Date(simulate("a-b", {}, []).clock.wall() + seconds(time)).toISOString();
    const chain = [
      ...keys("old", { "send-until": at(30), "accept-until": at(40) }),
      ...keys("new", { "key-id": 2 ** 40, "send-from": at(30) }),
    ];
    const net = detour(everywhere(chain));
    for (const segment of net.segments) segment.jitter = 5;
    net.runFor(seconds(48));
    for (const router of net.routers) router.reload(everywhere(chain.slice(1)));
    net.runFor(seconds(200));
    expect(
      net.routers.map((router) => [router.metric("adjacency_losses_total"), drops(router, "authentication")]),
    ).toEqual(Array(4).fill([0, 0]));
    expect([session(net.router("a")).state, net.router("a").metric("tunnel_failures_total")]).toEqual(["up", 0]);
  });

  test("on a LAN each neighbor can have its own key, for hosts' sessions too", () => {
    const neighbor = (number: number, key: string) => ({
      addresses: [`10.0.1.${number}`, `10.255.0.${number}`],
      authentication: keys(key),
    });
    const tunnels = [2, 3].map((number) => ({
      name: `t${number}`,
      to: `10.255.0.${number}`,
      path: [`10.0.1.${number}`],
    }));
    const routers = {
      a: { tunnels, neighbors: [neighbor(2, "for b"), neighbor(3, "for c")] },
      b: { neighbors: [neighbor(1, "for b")] },
      c: { neighbors: [neighbor(1, "for b")] },
    };
    const net = simulate("a+b+c", { routers }, []).runFor(seconds(5));
    const [a, b, c] = net.routers;
    call(b, "send", { session: "10.0.1.1:9", rate: "1M" });
    call(a, "reserve", { session: "10.0.1.1:9" });
    net.runFor(seconds(10));
    expect([a.show("sessions").map(({ state }) => state), a.show("endpoints")[0].state]).toEqual([
      ["up", "down", "up"],
      "confirmed",
    ]);
    expect([b.show("neighbors")[0].state, drops(c, "authentication") > 0]).toEqual(["up", true]);
  });
});
