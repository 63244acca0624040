/** RFC 3478 §3 and the draft for sessions on demand, rule by rule: u is upstream of our router x, and d downstream. */
import { describe, expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { ON_DEMAND } from "../support/ldp-config.ts";
import { fec, hopCount, label, pathVector, requestId } from "../support/ldp-script.ts";
import { binding, FAR, route, scripted } from "../support/ldp-sim.ts";
import { labelTable } from "../support/mpls-sim.ts";

const OWN = "10.255.0.2/32";
const BACK = { recovery: 30 };
const pushed = (x) => x.show("routes").find(({ prefix }) => prefix === FAR)?.nextHops[0].label;
const helped = (x) => x.show("restart").helped.map(({ outcome }) => outcome);

/** A path from u through x to d, which gave `outgoing`. `incoming` is our label. */
function established(options = {}, { onDemand = [] as string[], outgoing = 50 } = {}) {
  const story = scripted({ ...(onDemand.length > 0 && ON_DEMAND), ...options }, { reconnect: 20 });
  const { net, x, u, d } = story;
  for (const name of onDemand) story[name].options = { reconnect: 20, onDemand: true };
  for (const peer of [u, d]) peer.open().answerOthers(FAR);
  if (u.options.onDemand) u.request(FAR);
  for (const [index, request] of d.got("request", FAR).reverse().entries()) d.answer(FAR, outgoing + index, request);
  if (!d.options.onDemand) d.map(FAR, outgoing);
  for (const peer of [u, d]) peer.endOfLib();
  net.runFor(seconds(1));
  const incoming = u.got("mapping", FAR).at(-1).label;
  const restart = ({ record = true } = {}) => {
    x.crash();
    for (const peer of [u, d]) peer.die();
    if (!record) x.machine.files.clear();
    x.start();
  };
  return { ...story, incoming, restart, entry: () => labelTable(x)[incoming], since: net.now };
}

describe("RFC 3478, restarting", () => {
  test("§2: the FT Session TLV has the L flag, and a Recovery Time only once there is state to recover", () => {
    const { net, u, restart } = established({
      "graceful-restart": { "reconnect-time": 70, "forwarding-hold-time": 90 },
    });
    expect(u.got("init")).toMatchObject([{ ftFlags: 1, reconnect: 70_000, recovery: 0 }]);
    restart({ record: false });
    net.runFor(seconds(10));
    expect(u.open(BACK).got("init")[0].recovery).toBeCloseTo(80_000, -3);
  });

  test.each([
    [{ enabled: false }, 0],
    [{ enabled: false, helper: false }, undefined],
  ])("§2: with %j the FT Reconnect Timeout is %s", (settings, reconnect) => {
    expect(scripted({ "graceful-restart": settings }).u.open().got("init")[0].reconnect).toBe(reconnect);
  });

  test("§3.1: without its forwarding state it says so", () => {
    const { x, u } = established();
    x.crash();
    x.machine.kernel.clearLabels();
    x.machine.kernel.removeWhere(({ protocol }) => protocol === 193);
    x.start();
    expect([u.open().got("init")[0].recovery, x.show("restart").last.outcome]).toEqual([0, "forwarding-lost"]);
  });

  test("§3.1.1: the next hop's mapping identifies the incoming label, and End-of-LIB waits for that", () => {
    const { x, u, d, incoming, restart, entry } = established();
    restart({ record: false });
    x.crash();
    x.machine.files.clear();
    x.machine.kernel.removeWhere(({ protocol }) => protocol === 193);
    x.start();
    expect([u.open(BACK).got("mapping", FAR), u.notified(0x2f)]).toEqual([[], []]);
    d.open(BACK).map(FAR, 50);
    expect([u.got("mapping", FAR), entry()]).toMatchObject([[{ label: incoming }], "50 10.0.2.2"]);
    for (const peer of [d, u]) peer.endOfLib();
    expect(u.heard.at(-1).code).toBe(0x2f);
  });

  test("§3.1.1: a label that is popped keeps its FEC, by the record", () => {
    const { net, u, d, incoming, restart, since } = established({}, { outgoing: 3 });
    restart();
    d.open(BACK).map(FAR, 3);
    expect(u.open(BACK).got("mapping", FAR)).toMatchObject([{ label: incoming }]);
    expect(net.fibWritesSince(since)).toEqual([]);
  });

  test("§3.2: with no record it gets a second label, and the first stays until the restart ends", () => {
    const { net, x, u, d, incoming, restart, entry } = established({}, { outgoing: 3 });
    restart({ record: false });
    d.open(BACK).map(FAR, 3);
    const [{ label: second }] = u.open(BACK).got("mapping", FAR);
    expect([second === incoming, entry(), labelTable(x)[second]]).toEqual([false, "pop 10.0.2.2", "pop 10.0.2.2"]);
    for (const peer of [u, d]) peer.endOfLib();
    net.runFor(seconds(8));
    expect([x.show("restart").last.outcome, entry()]).toEqual(["completed", undefined]);
  });

  test.each(["implicit-null", "explicit-null", "allocated"])(
    "§3.1.2: an egress advertises the same %s label",
    (kind) => {
      const { u, restart } = established({ "egress-label": kind });
      const [before] = u.got("mapping", OWN);
      restart();
      expect(u.open(BACK).got("mapping", OWN)).toMatchObject([{ label: before.label }]);
    },
  );

  test("under ordered control, End-of-LIB comes only after every preserved binding", () => {
    const { u, d, incoming, restart } = established({ "label-control": "ordered" });
    restart();
    expect([u.open(BACK).got("mapping", FAR), u.notified(0x2f)]).toEqual([[], []]);
    d.open(BACK).map(FAR, 50);
    expect(u.got("mapping", FAR)).toMatchObject([{ label: incoming }]);
    d.endOfLib();
    expect(u.heard.at(-1).code).toBe(0x2f);
  });

  test("a new label from the next hop replaces the old one in place", () => {
    const { x, d, restart, entry } = established();
    restart();
    d.open(BACK).map(FAR, 60);
    expect([entry(), pushed(x)]).toEqual(["60 10.0.2.2", 60]);
  });

  test("§3.1: what is still stale goes when the holding timer expires", () => {
    const { net, x, d, restart } = established({ "graceful-restart": { "forwarding-hold-time": 12 } });
    restart({ record: false });
    d.open(BACK);
    expect(net.runFor(seconds(11)) && pushed(x)).toBe(50);
    expect([net.runFor(seconds(2)) && pushed(x), x.show("restart").last.outcome]).toEqual([undefined, "expired"]);
  });

  test("a neighbor that cannot help is named", () => {
    const { x, u, d, restart } = established();
    restart();
    u.open(BACK).endOfLib();
    d.open({ reconnect: undefined }).endOfLib();
    expect(x.show("restart").last).toMatchObject({ outcome: "not-helped", detail: "10.255.0.3 cannot help" });
  });
});

describe("RFC 3478 §3.3, helping", () => {
  test.each([
    ["its FT Reconnect Timeout", {}, 20],
    ["our Neighbor Liveness Timer", { "neighbor-liveness-time": 8 }, 8],
  ])("bindings stay, marked stale, until %s ends", (_what, settings, limit) => {
    const { net, x, d, entry } = established({ "graceful-restart": settings });
    d.die();
    net.runFor(seconds(limit - 1));
    expect([binding(x, FAR).remote, entry()]).toMatchObject([[{ label: 50, stale: true }], "50 10.0.2.2"]);
    net.runFor(seconds(2));
    expect([binding(x, FAR).remote, pushed(x), helped(x)]).toEqual([[], undefined, ["expired"]]);
  });

  test.each([
    ["its Recovery Time", {}, 30],
    ["our Maximum Recovery Time", { "recovery-time": 9 }, 9],
  ])("once it is back they stay until %s ends", (_what, settings, limit) => {
    const { net, x, d } = established({ "graceful-restart": settings });
    d.die();
    expect(d.open(BACK).got("mapping", FAR).length).toBe(1);
    expect(net.runFor(seconds(limit - 1)) && pushed(x)).toBe(50);
    expect(net.runFor(seconds(2)) && pushed(x)).toBe(undefined);
  });

  test("a Recovery Time of 0 takes them at once, and so does End-of-LIB", () => {
    for (const recovery of [0, 30]) {
      const { x, d } = established();
      d.die();
      d.open({ recovery });
      if (recovery) d.endOfLib();
      expect([pushed(x), helped(x)]).toEqual([undefined, [recovery ? "completed" : "forwarding-lost"]]);
    }
  });

  test.each([50, 60])("a mapping with label %d refreshes the binding, and nothing is released", (value) => {
    const { x, d, entry } = established();
    d.die();
    d.open(BACK).map(FAR, value);
    d.endOfLib();
    expect([binding(x, FAR).remote, entry(), d.got("release")]).toMatchObject([
      [{ stale: false }],
      `${value} 10.0.2.2`,
      [],
    ]);
  });

  test.each([
    ["it sends no FT Session TLV", {}, undefined],
    ["its FT Reconnect Timeout is 0", {}, 0],
    ["helping is off", { helper: false }, 20],
  ])("nothing is kept if %s", (_what, settings, reconnect) => {
    const { x, d } = scripted({ "graceful-restart": settings }, { reconnect });
    d.open().map(FAR, 50);
    expect(pushed(x)).toBe(50);
    d.die();
    expect(pushed(x)).toBe(undefined);
  });

  test.each([false, true])(
    "a freed label rests for the Reconnect and Recovery times (across our crash: %s)",
    (crashes) => {
      const settings = { "recovery-time": 30, "reconnect-time": 5 };
      const { net, x, u, d, incoming, restart } = established({
        filter: [{ prefix: "192.0.0.0/8" }],
        "max-labels": 1,
        "graceful-restart": settings,
      });
      route(x, FAR);
      net.runFor(10);
      for (const peer of [u, d]) peer.say("release", fec(FAR), label(incoming));
      route(x, "192.1.0.0/16", "10.0.2.2");
      net.runFor(seconds(1));
      if (crashes) restart();
      expect(net.runFor(seconds(48)) && binding(x, "192.1.0.0/16").localLabel).toBe(null);
      expect(net.runFor(seconds(3)) && binding(x, "192.1.0.0/16").localLabel).toBeGreaterThan(incoming);
    },
  );
});

const BOTH = { onDemand: ["u", "d"] };
const UNMERGED = { "label-merging": false };

describe("on demand, restarting", () => {
  test.each([50, 60])("§3.1.1: the ingress suggests its label, and takes %d", (value) => {
    const { x, d, restart } = established({}, BOTH);
    restart({ record: false });
    d.open(BACK).map(FAR, 50);
    expect([d.got("request", FAR), d.got("release"), pushed(x)]).toMatchObject([[{ label: 50 }], [], 50]);
    expect(d.got("request", "10.255.0.3/32")).toMatchObject([{ label: 3 }]);
    d.answer(FAR, value);
    expect([pushed(x), binding(x, FAR).remote]).toMatchObject([value, [{ label: value, stale: false }]]);
  });

  test("§3.1.1, §3.1.3: at the holding timer's end it aborts its requests, and deletes the entries", () => {
    const { net, x, u, d, incoming, restart, entry } = established(
      { ...UNMERGED, "graceful-restart": { "forwarding-hold-time": 10 } },
      BOTH,
    );
    restart({ record: false });
    u.open(BACK).request(FAR, incoming);
    const ids = d
      .open(BACK)
      .got("request", FAR)
      .map(({ id }) => id);
    net.runFor(seconds(11));
    expect(d.got("abort", FAR).map((abort) => abort.requestId)).toEqual(ids);
    expect([ids.length, pushed(x), entry(), u.got("mapping", FAR)]).toEqual([2, undefined, undefined, []]);
  });

  test("§3.1.2: the egress grants a suggestion that fits its configuration and its table, and no other", () => {
    const { u, restart } = established({ "egress-label": "allocated" }, BOTH);
    u.request(OWN);
    const [{ label: own }] = u.got("mapping", OWN);
    restart({ record: false });
    u.open(BACK);
    const id = u.request(OWN, own);
    u.request("10.0.2.0/24", 3);
    u.request("10.0.1.0/24", 7777);
    expect(u.got("mapping")[0]).toMatchObject({ label: own, requestId: id });
    expect(u.got("mapping").filter((mapping) => [own, 3, 7777].includes(mapping.label)).length).toBe(1);
    expect(u.got("mapping").length).toBe(3);
  });

  test.each(["upstream", "downstream"])(
    "§3.1.3, §3.3: a transit joins the same two labels again, %s first",
    (first) => {
      const { net, u, d, incoming, restart, since } = established(UNMERGED, BOTH);
      restart({ record: false });
      if (first === "downstream") d.open(BACK).map(FAR, 50);
      expect(first === "downstream" ? d.got("request", FAR).map((request) => request.label) : [51]).toEqual([51]);
      const id = u.open(BACK).request(FAR, incoming);
      if (first === "upstream") d.open(BACK).map(FAR, 50);
      expect(u.got("mapping", FAR)).toEqual([]);
      d.answer(
        FAR,
        50,
        d.got("request", FAR).find((request) => request.label === 50),
      );
      expect(u.got("mapping", FAR)).toMatchObject([{ label: incoming, requestId: id }]);
      expect(net.fibWritesSince(since)).toEqual([]);
    },
  );

  test("§3.1.3: a mapping that matches no entry is ignored, and a suggestion that matches none too", () => {
    const { x, u, d, restart } = established(UNMERGED, BOTH);
    restart();
    d.open(BACK).map("198.51.100.0/24", 70);
    u.open(BACK).request(FAR, 7777);
    expect([d.got("release"), binding(x, "198.51.100.0/24"), labelTable(x)[7777]]).toEqual([[], undefined, undefined]);
    expect(d.got("request", FAR).at(-1).label).toBe(undefined);
  });

  test("§3.4, case 1: with the next hop unsolicited, the request is answered from the table", () => {
    const { u, d, incoming, restart } = established({}, { onDemand: ["u"] });
    restart({ record: false });
    d.open(BACK);
    u.open(BACK).request(FAR, incoming);
    expect(u.got("mapping", FAR)).toMatchObject([{ label: incoming }]);
  });

  test("§3.4, case 2: the unsolicited neighbor is told once the next hop has answered", () => {
    const { u, d, incoming, restart } = established({}, { onDemand: ["d"] });
    restart({ record: false });
    u.open(BACK);
    d.open(BACK).map(FAR, 50);
    expect([u.got("mapping", FAR), u.notified(0x2f), d.got("request", FAR)]).toMatchObject([[], [], [{ label: 50 }]]);
    d.answer(FAR, 50);
    expect(u.got("mapping", FAR)).toMatchObject([{ label: incoming }]);
  });

  test("§3.5: loops are detected in a recovery too", () => {
    const { x, u, d, incoming, restart } = established({ "loop-detection": true }, BOTH);
    restart();
    u.open(BACK).request(FAR, incoming, hopCount(1), pathVector(x.id));
    d.open(BACK).answer(FAR, 50, undefined, hopCount(1), pathVector(x.id));
    expect([u.notified(0x0b).length, d.got("release"), pushed(x)]).toMatchObject([1, [{ code: 0x0b }], undefined]);
  });
});

describe("on demand, helping", () => {
  test("§2: a mapping for nothing is released, and an abort of nothing acknowledged", () => {
    const { u, d } = established({}, BOTH);
    d.map("198.51.100.0/24", 70);
    u.say("abort", fec(FAR), requestId(4242));
    expect([d.got("release"), u.notified(0x15)]).toMatchObject([[{ label: 70 }], [{ requestId: 4242 }]]);
  });

  test("§3.2: a path that was not fully established is not kept", () => {
    const { x, u, d } = scripted(
      { ...ON_DEMAND, ...UNMERGED, "label-control": "ordered" },
      { onDemand: true, reconnect: 20 },
    );
    d.open();
    u.open().request(FAR);
    u.die();
    expect([d.got("abort", FAR).length, binding(x, FAR).unmerged, labelTable(x)]).toEqual([1, [], {}]);
  });

  test.each([50, 60])("§3.2.1: the ingress suggests its label, and takes %d", (value) => {
    const { x, d } = established({}, BOTH);
    d.die();
    expect([d.open(BACK).got("request", FAR), pushed(x)]).toMatchObject([[{ label: 50 }], 50]);
    d.answerOthers(FAR).answer(FAR, value);
    expect([pushed(x), helped(x), d.got("release")]).toEqual([value, ["completed"], []]);
  });

  test("§3.2.1: a next hop that changes meanwhile is forgotten, and owed no release", () => {
    const { net, x, u, d } = established({}, BOTH);
    d.die();
    route(x, FAR, "10.0.1.1");
    net.runFor(10);
    expect([binding(x, FAR).remote, u.got("request", FAR).length]).toEqual([[], 1]);
    expect([d.open(BACK).got("release"), d.got("request", FAR)]).toEqual([[], []]);
  });

  test("§3.2.1, §3.2.3 case 2: with no answer it aborts, deletes, and withdraws upstream", () => {
    const { net, x, u, d, incoming } = established({ "label-control": "ordered" }, BOTH);
    d.die();
    const [request] = d.open(BACK).got("request", FAR);
    net.runFor(seconds(31));
    expect([d.got("abort", FAR), pushed(x), u.got("withdraw", FAR)]).toMatchObject([
      [{ requestId: request.id }],
      undefined,
      [{ label: incoming }],
    ]);
  });

  test("§3.2.2, §3.2.3 case 1: egress and transit recall their labels, and confirm them on request", () => {
    const { net, x, u, incoming, since } = established(UNMERGED, BOTH);
    u.request(OWN);
    u.die();
    u.open(BACK).answerOthers();
    expect(
      u
        .got("mapping")
        .map((mapping) => [mapping.fec, mapping.label, mapping.requestId])
        .sort(),
    ).toEqual([
      [OWN, 3, undefined],
      [FAR, incoming, undefined],
    ]);
    expect(helped(x)).toEqual([]);
    const ids = [u.request(OWN, 3), u.request(FAR, incoming)];
    expect(u.got("mapping").slice(2)).toMatchObject([
      { label: 3, requestId: ids[0] },
      { label: incoming, requestId: ids[1] },
    ]);
    expect([helped(x), net.fibWritesSince(since)]).toEqual([["completed"], []]);
  });

  test("§3.2.2, §3.2.3 case 1: a label that is not asked for again counts as released", () => {
    const { net, u, d, entry } = established(UNMERGED, BOTH);
    u.die();
    u.open(BACK);
    expect(net.runFor(seconds(29)) && entry()).toBe("50 10.0.2.2");
    expect([net.runFor(seconds(2)) && entry(), d.got("release", FAR)]).toMatchObject([undefined, [{ label: 50 }]]);
  });

  test.each(["withdrawn", "unrouted"])(
    "§3.2.2, §3.2.3 case 1: a path that is %s meanwhile goes without a word",
    (how) => {
      const { net, x, u, d, entry } = established({}, BOTH);
      u.die();
      if (how === "withdrawn") d.say("withdraw", fec(FAR), label(50));
      else route(x, FAR);
      net.runFor(10);
      expect([entry(), u.open(BACK).got("mapping"), u.got("withdraw")]).toEqual([undefined, [], []]);
    },
  );

  test("§3.2.3 case 2: a release from upstream meanwhile is not passed on", () => {
    const { u, d, incoming, entry } = established(UNMERGED, BOTH);
    d.die();
    u.say("release", fec(FAR), label(incoming));
    expect([entry(), d.open(BACK).got("release"), d.got("request", FAR)]).toMatchObject([
      undefined,
      [],
      [{ label: 51 }],
    ]);
  });

  test.each(["answers", "is silent"])(
    "§3.2.3 case 3: with both sides away, upstream asks first, and downstream %s",
    (sequel) => {
      const { net, u, d, incoming, entry } = established(UNMERGED, BOTH);
      u.die();
      d.die();
      const suggestions = () => d.got("request", FAR).map((request) => request.label);
      expect(d.open(BACK) && suggestions()).toEqual([51]);
      const id = u.open({ recovery: 60 }).request(FAR, incoming);
      const answers = () => u.got("mapping", FAR).filter((mapping) => mapping.requestId === id);
      expect([suggestions(), answers()]).toEqual([[51, 50], []]);
      if (sequel === "answers") d.answer(FAR, 60);
      else net.runFor(seconds(31));
      const outcome = [entry(), answers().length, d.got("abort", FAR).length];
      expect(outcome).toEqual(sequel === "answers" ? ["60 10.0.2.2", 1, 0] : [undefined, 0, 2]);
    },
  );
});
