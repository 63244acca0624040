/** Routers that run OSPF, IS-IS, LDP and RSVP-TE at once, with a stream of traffic that depends on each. */
import assert from "node:assert/strict";
import { ask } from "../../lib/daemon/control/client.ts";
import { programPath } from "../../lib/io/package.ts";
import { isisSection } from "./isis-config.ts";
import type { RouterLayout } from "./layout.ts";
import { ldpSection } from "./ldp-config.ts";
import { ospfSection } from "./ospf-config.ts";
import type { Hitless } from "./routers.ts";
import { rsvpSection } from "./rsvp-config.ts";
import { type Testbed, untilSteady } from "./testbed.ts";

export const PROTOCOLS = ["ospf", "isis", "ldp", "rsvp"];

/** No IGP knows this address, so only the tunnel leads to it. */
const BEHIND_TUNNEL = "192.0.2.9";

/** Neighbors wait for a minute, since a loaded machine starts five processes slowly. */
export const allSections = (router: RouterLayout, { tunnelTo = "", cost = 10, ldp = {} } = {}) => ({
  ospf: ospfSection(router, { "lsa-interval": 1, each: { cost, "dead-interval": 60 } }),
  isis: isisSection(router, { each: { "hello-multiplier": 60 } }),
  ldp: ldpSection(router, { "hold-time": 60, filter: [{ prefix: "10.255.0.0/16", "min-length": 32 }], ...ldp }),
  rsvp: rsvpSection(router, {
    "hello-interval": 2,
    tunnels: tunnelTo ? [{ name: "across", to: tunnelTo, bandwidth: "1M", prefixes: [`${BEHIND_TUNNEL}/32`] }] : [],
  }),
});

/**
 * Waits until the routers with these run directories have all their neighbors and the tunnel, agree, and nothing moves.
 * Stillness alone is not enough: an LSA that came too soon after the last is sent again only after 5 s.
 */
export function settle(runDirs: Record<string, string>, bed: Testbed) {
  const read = async ([name, runDir]) => {
    const show = (daemon: string, view: string) => ask(runDir, daemon, { command: "show", view });
    for (const daemon of PROTOCOLS) {
      const { restarting, neighbors } = await ask(runDir, daemon, { command: "status" });
      if (
        restarting ||
        neighbors.up < bed.box(name).layout.ends.length ||
        (await show(daemon, "restart")).helping.length
      )
        throw new Error(`${daemon} on ${name} is not ready`);
    }
    const [lsp] = await show("rsvp", "sessions");
    if (lsp?.state !== "up") throw new Error(`the tunnel is not up on ${name}`);
    const instances = [...(await show("ospf", "database")), ...(await show("isis", "database"))].map(
      (row) => `${row.interface ? "link" : "flooded"} ${row.type} ${row.router} ${row.id} ${row.sequence}`,
    );
    return { lsp: [lsp.lspId, lsp.inLabel], instances: instances.sort() };
  };
  const readAll = async () => {
    const routers = await Promise.all(Object.entries(runDirs).map(read));
    const [first, ...others] = routers.map(({ instances }) => instances.filter((row) => row.startsWith("flooded")));
    for (const other of others) assert.deepEqual(other, first);
    return routers;
  };
  return untilSteady("all four protocols", readAll, 3);
}

/**
 * From a to b: by LDP to its loopback, by IS-IS over IPv6, by OSPF to its link, and through the tunnel. Gives a reader
 * of what each has lost.
 */
export async function trafficOfEach(bed: Testbed, rate: number) {
  const b = bed.box("b");
  await b.ip(`route add local ${BEHIND_TUNNEL} dev lo`);
  assert.match(await bed.box("a").run(["ip", "route", "show", "proto", "193"]), /^10.255.0.3 /m);
  const streams = {
    ldp: await bed.traffic("a", "b", 4, undefined, rate),
    isis: await bed.traffic("a", "b", 6, undefined, rate),
    ospf: await bed.traffic("a", "b", 4, b.layout.ends[0].address, rate),
    rsvp: await bed.traffic("a", "b", 4, BEHIND_TUNNEL, rate),
  };
  const lostBy = async ([name, traffic]) => [name, (await traffic.stop()).lost];
  return async () => Object.fromEntries(await Promise.all(Object.entries(streams).map(lostBy)));
}

/** All four daemons in one process: enough for a neighbor, at a quarter of the cost of starting. */
export function startAsOne({ box, configPath }: Hitless) {
  const programs = JSON.stringify(PROTOCOLS.map((name) => programPath(`hitless-${name}d`)));
  box.spawn([process.execPath, "-e", `for (const path of ${programs}) import(path)`, "--", "-c", configPath], {
    log: "hitless",
  });
}
