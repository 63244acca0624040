import { ldp } from "../../daemons/ldp/protocol.ts";
import { nextHops } from "../../lib/fib/next-hops.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { parsePrefix } from "../../lib/net/prefix.ts";
import { virtualNonStop } from "../../lib/sim/nonstop.ts";
import { seededRandom } from "../../lib/sim/random.ts";
import { virtualTransport } from "../../lib/sim/transport.ts";
import { ldpSection } from "./ldp-config.ts";
import { type InitOptions, ScriptedPeer } from "./ldp-script.ts";
import { equipMpls, labelTable } from "./mpls-sim.ts";
import { type SimulatedRouter, Simulation, type SimulationOptions } from "./simulate.ts";

const IGP = { table: 254, protocol: 188, metric: 110 };

export const equipLdp = (process, router: SimulatedRouter) => ({
  ...equipMpls(process, router),
  ...virtualNonStop(process, router.machine),
  journalGrowth: 400,
  transport: virtualTransport(process, router.machine, router.net.clock),
});

/** Sets a route as an IGP would, or with no gateway removes it. */
export function route({ machine }: SimulatedRouter, prefix: string, ...gateways: string[]) {
  const hops = gateways
    .map(parseAddress)
    .map((gateway) => ({ ifindex: machine.hopsTo(gateway)[0].port.link.index, gateway }));
  machine.kernel.set(IGP, parsePrefix(prefix), hops.length > 0 ? nextHops(hops) : undefined);
}

/** Routes every loopback by the fewest hops over the links that are up, so that a story needs no IGP. */
export function reroute(net: Simulation) {
  const links = (router: SimulatedRouter) =>
    router.layout.ends
      .filter(({ name }) => router.port(name).link.up)
      .flatMap(({ link }) =>
        net.routers.flatMap((other) => (other === router ? [] : other.layout.ends.filter((end) => end.link === link))),
      );
  for (const target of net.routers) {
    const distance = new Map([[target.name, 0]]);
    for (const [name, hops] of distance) {
      for (const { router } of links(net.router(name))) if (!distance.has(router)) distance.set(router, hops + 1);
    }
    for (const router of net.routers.filter((other) => other !== target)) {
      const closer = links(router).filter((end) => distance.get(end.router) === distance.get(router.name) - 1);
      route(router, `${target.id}/32`, ...closer.map(({ address }) => address));
    }
  }
}

export function simulate(layout: string, options: Omit<SimulationOptions, "daemons"> = {}) {
  const net = new Simulation(layout, { ...options, daemons: [[ldp, ldpSection, equipLdp]] });
  reroute(net);
  return net;
}

export const binding = (router: SimulatedRouter, prefix: string) =>
  router.show("bindings").find((row) => row.prefix === prefix);

export const states = (router: SimulatedRouter) => router.show("neighbors").map(({ state }) => state);

export const FAR = "192.0.2.0/24";

/** Our router x between two scripted neighbors, which have no session yet. `FAR` lies beyond d. */
export function scripted(options = {}, peers: InitOptions = {}) {
  const net = simulate("u-x x-d", { routers: { u: null, x: options, d: null } });
  const x = net.router("x");
  route(x, FAR, "10.0.2.2");
  return { net, x, u: new ScriptedPeer(net.router("u"), x, peers), d: new ScriptedPeer(net.router("d"), x, peers) };
}

/** Prefixes beyond the last router of a chain come and go, in each router's table at its own moment. */
export function churn(net: Simulation, seed: number, rounds: number) {
  const random = seededRandom(seed);
  const pick = (count: number) => Math.floor(random() * count);
  const set = (router: SimulatedRouter, host: number, isThere: boolean) => {
    const prefix = `172.16.0.${host}/32`;
    if (router !== net.routers.at(-1)) route(router, prefix, ...(isThere ? [`10.0.${router.layout.number}.2`] : []));
    else router[isThere ? "addStatic" : "removeStatic"](prefix);
  };
  for (let round = 0; round < rounds; round++) {
    for (let count = 0; count < 3; count++) set(net.routers[pick(net.routers.length)], pick(6), random() < 0.7);
    net.runFor(random() * (random() < 0.7 ? 4 : 100));
  }
  for (const router of net.routers) for (let host = 0; host < 6; host++) set(router, host, host < 4);
}

/** Each router's bindings and the size of its tables. Without `exact`, a label is shown only as right or wrong. */
export function outcome(net: Simulation, exact = true) {
  const paths = (row) => [row, ...row.unmerged];
  const isGiven = (prefix: string, { peer, label }) => {
    const row = binding(
      net.routers.find(({ id }) => id === peer),
      prefix,
    );
    return row !== undefined && paths(row).some(({ localLabel }) => localLabel === label);
  };
  const describe = (prefix: string, { localLabel, remote, heldBy }) =>
    JSON.stringify([
      exact ? localLabel : localLabel !== null,
      remote.map((one) => `${one.peer} ${one.stale} ${exact ? one.label : isGiven(prefix, one)}`).sort(),
      // A release that crosses a withdrawal counts twice, and a null label cannot tell which hold it was for.
      [...new Set(heldBy.map((one) => JSON.stringify(one)))].sort(),
    ]);
  return net.routers.map((router) => ({
    bindings: router.show("bindings").flatMap((row) =>
      paths(row)
        .map((path) => `${row.prefix} ${describe(row.prefix, path)}`)
        .sort(),
    ),
    entries: [Object.keys(labelTable(router)).length, Object.keys(router.routes()).length],
    used: router.metric("labels", { state: "used" }),
  }));
}
