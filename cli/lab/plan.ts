/** The addresses, interface names and configuration that a topology gets in the lab. */
import { routersOf, type Topology } from "./topology.ts";

export const MOST_ROUTERS = 100;
const MOST_LINKS = 250;

export interface LinkEnd {
  readonly router: string;
  readonly name: string;
  readonly address: string;
  readonly cost: number;
}

export interface RouterPlan {
  readonly name: string;
  /** Also its router id. */
  readonly loopback: string;
  readonly ends: readonly LinkEnd[];
}

export interface LabPlan {
  readonly routers: readonly RouterPlan[];
  readonly links: readonly (readonly [LinkEnd, LinkEnd])[];
}

export function planLab(topology: Topology): LabPlan {
  const names = routersOf(topology);
  if (names.length > MOST_ROUTERS || topology.links.length > MOST_LINKS) {
    throw new Error(`A lab runs real processes, so it takes at most ${MOST_ROUTERS} routers and ${MOST_LINKS} links.`);
  }
  const taken = new Set<string>();
  const links = topology.links.map(
    ({ between: [a = "", b = ""], cost, reverseCost = cost }, index): [LinkEnd, LinkEnd] => {
      const end = (router: string, peer: string, host: number, outCost: number): LinkEnd => {
        const name = peer.length > 12 || taken.has(`${router} ${peer}`) ? `link${index + 1}` : `to-${peer}`;
        taken.add(`${router} ${peer}`);
        return { router, name, address: `10.0.${index + 1}.${host}`, cost: outCost };
      };
      return [end(a, b, 1, cost), end(b, a, 2, reverseCost)];
    },
  );
  const routers = names.map((name, index) => ({
    name,
    loopback: `10.255.0.${index + 1}`,
    ends: links.flat().filter(({ router }) => router === name),
  }));
  return { routers, links };
}

/** How many routes an IGP gives the router: one for each loopback and each link that it can reach, beside its own. */
export function routesDue({ links }: LabPlan, router: RouterPlan): number {
  const reached = new Set([router.name]);
  const touches = (link: readonly LinkEnd[], name: string): boolean => link.some((end) => end.router === name);
  for (const name of reached)
    for (const end of links.filter((link) => touches(link, name)).flat()) reached.add(end.router);
  return reached.size - 1 + links.filter(([end]) => reached.has(end.router)).length - router.ends.length;
}
