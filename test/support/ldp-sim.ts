import { ldp } from "../../daemons/ldp/protocol.ts";
import { nextHops } from "../../lib/fib/next-hops.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { parsePrefix } from "../../lib/net/prefix.ts";
import { virtualTransport } from "../../lib/sim/transport.ts";
import { ldpSection } from "./ldp-config.ts";
import { type InitOptions, ScriptedPeer } from "./ldp-script.ts";
import { equipMpls } from "./mpls-sim.ts";
import { type SimulatedRouter, Simulation, type SimulationOptions } from "./simulate.ts";

const IGP = { table: 254, protocol: 188, metric: 110 };

export const equipLdp = (process, router: SimulatedRouter) => ({
  ...equipMpls(process, router),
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
