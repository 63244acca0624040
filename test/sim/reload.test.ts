/** Reloads of every daemon. OSPF's areas have theirs in ospf-protocol.test.ts. */
import { expect, test } from "vitest";
import { ldp } from "../../daemons/ldp/protocol.ts";
import { ospf, ospf3 } from "../../daemons/ospf/protocol.ts";
import { seededRandom } from "../../lib/sim/random.ts";
import { seconds } from "../../lib/time/clock.ts";
import { randomLayout } from "../support/graphs.ts";
import { isisSection } from "../support/isis-config.ts";
import { simulate as simulateIsis } from "../support/isis-sim.ts";
import { ldpSection } from "../support/ldp-config.ts";
import { equipLdp, simulate as simulateLdp } from "../support/ldp-sim.ts";
import { labelTable, pathOf } from "../support/mpls-sim.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { ISIS, simulate as simulateRsvp } from "../support/rsvp-sim.ts";
import { type Simulation, withSeeds } from "../support/simulate.ts";

const SEEDS = 5 * Number(process.env.CASES ?? 1);
const SQUARE = "a-b b-c c-d a-d";

/** Labels are given out in rotation, so only what is done with them can be compared. */
const withoutLabels = (path: string[]) => path.map((step) => step.replace(/ \d{4,}$/, ""));

/** `settings` makes one router's random options, and `outcome` is what must not depend on the way there. */
function endsAsColdStart(
  build: (options, seed: number) => Simulation,
  settings: (pick, router) => object,
  outcome: (net: Simulation) => unknown,
  quiet = seconds(70),
) {
  withSeeds(SEEDS, (seed) => {
    const random = seededRandom(seed);
    const pick = (...items) => items[Math.floor(random() * items.length)];
    const [net, last] = [build({ seed }, seed).runFor(seconds(1)), {}];
    for (let step = 0; step < 12; step++) {
      const router = pick(...net.routers);
      last[router.name] = settings(pick, router);
      router.reload(last[router.name]);
      net.runFor(pick(10, 1000, 8000));
    }
    const cold = build({ seed, routers: last }, seed);
    expect(outcome(net.converge(quiet))).toEqual(outcome(cold.converge(quiet)));
  });
}

test("IS-IS: any sequence of reloads ends as a cold start with the last file does", () => {
  endsAsColdStart(
    (options, seed) => {
      const net = simulateIsis(randomLayout(seededRandom(seed), 4), options);
      for (const router of net.routers) router.addStatic(`172.16.${router.layout.number}.0/24`);
      return net;
    },
    (pick) => {
      const level = pick("level-1", "level-2", "level-1-2", "level-1-2");
      return {
        level,
        area: pick(1, 1, 2),
        overload: pick(true, false, false),
        leak: { "into-level-1": { enabled: level === "level-1-2" && pick(true, false) } },
        redistribute: pick([], [{ source: "static", metric: pick(1, 2) }]),
        "lsp-size": pick(512, 1492),
        each: {
          metric: pick(1, 5),
          priority: pick(1, 99),
          ipv6: pick(true, true, false),
          authentication: pick([], [], [], [{ algorithm: "md5", key: "k" }]),
        },
      };
    },
    (net) => net.tables(),
  );
});

test("LDP: any sequence of reloads ends as a cold start with the last file does", () => {
  endsAsColdStart(
    (options) => simulateLdp("a-b b-c c-d", options),
    (pick, { layout }) => ({
      "label-distribution": pick("unsolicited", "on-demand"),
      "label-control": pick("independent", "ordered"),
      "egress-label": pick("implicit-null", "explicit-null", "allocated"),
      filter: pick([], [], [{ prefix: "10.255.0.0/30", "min-length": 32 }]),
      password: pick(undefined, undefined, undefined, "sesame"),
      interfaces: layout.ends.filter(() => pick(true, true, true, false)).map(({ name }) => ({ name })),
    }),
    (net) =>
      net.routers.map((router) => ({
        sessions: router.show("neighbors").filter(({ state }) => state === "operational").length,
        // A label that no peer holds may differ: once given out, it stays for as long as its route (RFC 3478 §3.3).
        bindings: router
          .show("bindings")
          .flatMap(({ prefix, remote }) => remote.map(({ peer }) => `${prefix} ${peer}`))
          .sort(),
        paths: net.routers.map(({ name }) => withoutLabels(pathOf(net, router.name, name))),
      })),
    seconds(200), // a session that a reload breaks is taken for a restart, and its labels outlast it
  );
});

test("RSVP: any sequence of reloads ends as a cold start with the last file does", () => {
  const tunnel = (pick, name: string, number: number) => ({
    name,
    to: pick("10.255.0.3", "10.255.0.4"),
    bandwidth: pick("1M", "5M"),
    "setup-priority": pick(3, 7),
    path: pick([], ["10.0.1.2", "10.0.2.2"]),
    prefixes: pick([], [`192.0.2.${number}/32`]),
  });
  endsAsColdStart(
    (options) => simulateRsvp(`${SQUARE}:5`, { ...options, all: { "reoptimize-interval": 20 } }),
    (pick, { name, layout }) => ({
      "hello-interval": pick(1, 2),
      "refresh-reduction": pick(true, false),
      interfaces: layout.ends.map((end) => ({ name: end.name, bandwidth: pick("50M", "100M") })),
      tunnels:
        name === "a"
          ? ["one", "two"].map((word, index) => tunnel(pick, word, index)).filter(() => pick(true, true, false))
          : [],
    }),
    (net) =>
      net.routers.map((router) => ({
        lsps: router
          .show("sessions")
          .map(({ name, role, state, nextHop }) => [name, role, state, nextHop])
          .sort(),
        reserved: router.show("interfaces").map(({ reserved }) => reserved),
        labels: Object.keys(labelTable(router)).length,
        routes: router.routes(),
      })),
  );
});

test("with all five daemons, the same file or one more cost resets nothing", () => {
  const ospfWith = (protocol) => [protocol, (router, { ospf: keys }) => ospfSection(router, keys)];
  const others = [
    ospfWith(ospf),
    ospfWith(ospf3),
    [ISIS[0], (router, { ospf: keys }) => isisSection(router, { each: { metric: keys?.each.cost } }), ISIS[2]],
    [ldp, (router) => ldpSection(router), equipLdp],
  ];
  const net = simulateRsvp(
    SQUARE,
    { routers: { a: { tunnels: [{ name: "t", to: "10.255.0.3", path: ["10.0.1.2", "10.0.2.2"] }] } } },
    others,
  ).converge();
  const daemons = net.routers.flatMap((router) => router.daemons);
  const lsps = () => net.routers.map((router) => router.show("sessions").map(({ state, lspId }) => [state, lspId]));
  const [began, before] = [net.now, lsps()];
  for (const daemon of daemons) daemon.reload({});
  expect([before[0][0][0], net.converge().fibWritesSince(began)]).toEqual(["up", []]);
  for (const daemon of net.router("a").daemons) {
    daemon.options = { ...daemon.options, ospf: { each: { cost: 3 } } };
    expect(daemon.instance.resetsFor(daemon.settings())).toEqual([]);
    daemon.reload({});
  }
  net.converge();
  for (const name of ["ospf", "ospf3", "isis"])
    expect(
      net
        .router("a")
        .daemon(name)
        .show("routes")
        .map(({ cost }) => cost),
    ).toContain(3);
  expect([lsps(), daemons.filter((daemon) => daemon.metric("adjacency_losses_total") > 0).length]).toEqual([before, 0]);
});
