import * as z from "zod";
import { suggestion } from "../../lib/daemon/text.ts";
import type { Arc, Exit } from "../../lib/grace/avoidance/network.ts";
import { routersOf, type Topology } from "../lab/topology.ts";
import type { Router } from "../router.ts";

/** What `plan` works on, from a topology file or a daemon's database. */
export interface NetworkMap {
  readonly arcs: readonly Arc[];
  readonly overloaded: readonly string[];
  /** Absent where every router is. */
  readonly capable?: readonly string[];
  readonly destinations: readonly { readonly name: string; readonly exits: readonly Exit[] }[];
  /** Routers that are in other areas too, as far as this area's map shows. */
  readonly borders?: readonly string[];
}

export function mapOfTopology(topology: Topology): NetworkMap {
  const arcs = topology.links.flatMap(({ between: [a = "", b = ""], cost, reverseCost = cost }) => [
    { from: a, to: b, cost },
    { from: b, to: a, cost: reverseCost },
  ]);
  return {
    arcs,
    overloaded: [],
    destinations: routersOf(topology).map((name) => ({ name, exits: [{ router: name, cost: 0 }] })),
  };
}

const liveMaps = z.array(
  z.object({
    arcs: z.array(z.object({ from: z.string(), to: z.string(), cost: z.number() })),
    overloaded: z.array(z.string()),
    capable: z.array(z.string()),
    borders: z.array(z.string()),
    destinations: z.array(
      z.object({ name: z.string(), exits: z.array(z.object({ router: z.string(), cost: z.number() })) }),
    ),
  }),
);

export const routersIn = ({ arcs }: NetworkMap): string[] => [...new Set(arcs.map(({ from }) => from))];

export function requireRouter(maps: readonly NetworkMap[], name: string): NetworkMap {
  const map = maps.find((candidate) => routersIn(candidate).includes(name));
  const known = maps.flatMap(routersIn);
  if (!map)
    throw new Error(
      `There is no router "${name}". ${known.length > 0 && known.length <= 30 ? suggestion(name, known) : ""}`.trim(),
    );
  return map;
}

/** Each area or level of the link-state daemons that run here. */
export async function mapsOfDaemons(router: Router): Promise<NetworkMap[]> {
  const daemons = router.configured.filter((name) => name === "ospf" || name === "ospf3" || name === "isis");
  if (daemons.length === 0)
    throw new Error(`${router.configPath} has no link-state daemon to ask. Give a topology file.`);
  const answers = await Promise.all(daemons.map((name) => router.ask(name, { command: "show", view: "topology" })));
  return answers.flatMap((answer) => liveMaps.parse(answer));
}
