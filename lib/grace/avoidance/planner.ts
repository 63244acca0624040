import type { Steps } from "../../time/job.ts";
import { color, type Repair } from "./coloring.ts";
import { fewestReroutings } from "./fewest.ts";
import { type Exit, type Forwarding, type Network, type Router, signatureOf } from "./network.ts";

export interface Patch {
  readonly router: string;
  readonly via: string;
  /** Patches are applied by rising step (Proposition 13), and removed by falling step (Proposition 14). */
  readonly step: number;
}

/** One destination: where it is now, and where the frozen router still sends it. */
export interface Question<Destination> {
  readonly destination: Destination;
  readonly exits: readonly Exit[];
  /** Empty if the frozen router has no route. */
  readonly frozenHops: readonly string[];
}

/** Destinations that the frozen table would loop or lose. */
export interface Risk<Destination> {
  readonly destinations: Destination[];
  /** Absent where none can help. */
  readonly patches: readonly Patch[] | undefined;
  /** With the frozen table, and without patches. */
  readonly forwarding: Forwarding;
  readonly colors: ReadonlyMap<Router, Repair>;
}

export type Verdict = "safe" | "patched" | "fallback";

export function verdictOn(risks: readonly Risk<unknown>[]): Verdict {
  if (risks.length === 0) return "safe";
  return risks.every(({ patches }) => patches) ? "patched" : "fallback";
}

export interface Situation {
  /** As it is now. */
  readonly network: Network;
  readonly frozen: Router;
  /** The routers that flood to each other without the frozen one. The others count as frozen too. */
  readonly awake: ReadonlySet<Router>;
  /** Neighbors that have lost a link to the frozen router since it froze. */
  readonly lostHops: ReadonlySet<string>;
  readonly isCapable: (router: string) => boolean;
}

/** Finds what a frozen table would break, and how to mend it. Every router that runs it gets the same answer. */
export class Planner {
  private readonly shared = new Set<string>();

  constructor(private readonly situation: Situation) {}

  *plan<Destination>(questions: Iterable<Question<Destination>>): Steps<Risk<Destination>[]> {
    const { network, frozen } = this.situation;
    const groups = new Map<string, { key: string; question: Question<Destination>; destinations: Destination[] }>();
    for (const question of questions) {
      yield;
      if (this.isPlainlySafe(question)) continue;
      const key = `${signatureOf(question.exits)} ${question.frozenHops.toSorted()}`;
      const group = groups.get(key) ?? { key, question, destinations: [] };
      groups.set(key, group);
      group.destinations.push(question.destination);
    }
    // What mends a nearer destination often mends those behind it (Proposition 15).
    const distance = ({ exits }: Question<Destination>): number => network.distance(frozen, exits);
    const nearestFirst = [...groups.values()].sort(
      (a, b) => distance(a.question) - distance(b.question) || (a.key < b.key ? -1 : 1),
    );
    const risks: Risk<Destination>[] = [];
    for (const { question, destinations } of nearestFirst) {
      const risk = this.assess(question);
      if (risk) risks.push({ ...risk, destinations });
      yield;
    }
    return risks;
  }

  /** The destination graph as it really is. A frozen router with a dead end among its next hops has none at all. */
  forwardingFor({ exits, frozenHops }: Omit<Question<unknown>, "destination">): Forwarding {
    const { network, frozen, awake } = this.situation;
    const shortest = network.towards(exits);
    const hops = frozenHops.map((name) => this.liveHop(name));
    // What a router beyond our flooding sends back is for its own side to judge.
    const leadsOn = (hop: Router | undefined): hop is Router =>
      hop !== undefined && (awake.has(hop) || !this.sendsBack(hop, exits));
    const next = hops.every(leadsOn) && !shortest.isExit(frozen) ? hops : [];
    return { ...shortest, nextFrom: (router) => (router === frozen ? next : shortest.nextFrom(router)) };
  }

  private liveHop(name: string): Router | undefined {
    const { frozen, lostHops } = this.situation;
    return lostHops.has(name) ? undefined : frozen.outgoing.find(({ to }) => to.node === name)?.to;
  }

  /** Proposition 8: whether any shortest path from the neighbor crosses the frozen router. */
  private sendsBack(hop: Router, exits: readonly Exit[]): boolean {
    const { network, frozen } = this.situation;
    if (exits.some(({ router }) => router === hop.node)) return false;
    return network.distance(hop, exits) === network.treeOf(hop).distanceTo(frozen) + network.distance(frozen, exits);
  }

  private isPlainlySafe({ exits, frozenHops }: Question<unknown>): boolean {
    const { network, frozen } = this.situation;
    if (
      network.distance(frozen, exits) === Number.POSITIVE_INFINITY ||
      exits.some(({ router }) => router === frozen.node)
    )
      return true;
    // A hop that is still on a shortest path cannot send back, and that takes no tree of its own to see.
    const current = network.nextHops(frozen, exits);
    const isSound = (hop: Router | undefined): boolean =>
      hop !== undefined && (current.has(hop) || !this.sendsBack(hop, exits));
    return frozenHops.length > 0 && frozenHops.every((name) => isSound(this.liveHop(name)));
  }

  private assess(question: Question<unknown>): Omit<Risk<never>, "destinations"> | undefined {
    const { network, frozen, awake, isCapable } = this.situation;
    const forwarding = this.forwardingFor(question);
    const rules = {
      network,
      forwarding,
      mayReroute: (router: Router): boolean => awake.has(router) && isCapable(router.node),
      isShared: (router: Router, via: Router): boolean => this.shared.has(`${router.node} ${via.node}`),
    };
    const isDeadEnd = forwarding.nextFrom(frozen).length === 0;
    // A loop is mended once the frozen router's packets arrive. A dead end is mended once nobody sends it any.
    const feeders = [...new Set(frozen.incoming.map(({ from }) => from))].filter(
      (router) => awake.has(router) && forwarding.nextFrom(router).includes(frozen),
    );
    if (isDeadEnd && (feeders.length === 0 || !this.matters(question))) return undefined;
    const colors = color(rules);
    const reroutings = fewestReroutings(rules, colors, isDeadEnd ? feeders : [frozen]);
    if (reroutings?.length === 0) return undefined;
    const patches = reroutings
      ?.map(({ router, via, step }) => ({ router: router.node, via: (via as Router).node, step }))
      .sort((a, b) => a.step - b.step || (a.router < b.router ? -1 : 1));
    for (const { router, via } of patches ?? []) this.shared.add(`${router} ${via}`);
    return { patches, forwarding, colors };
  }

  /** A dead end does harm if routing around the frozen router would reach the destination, or if another branch loops. */
  private matters({ exits, frozenHops }: Question<unknown>): boolean {
    const { network, awake } = this.situation;
    const isAwake = (router: Router | undefined): router is Router => router !== undefined && awake.has(router);
    const loops = (hop: Router | undefined): boolean => isAwake(hop) && this.sendsBack(hop, exits);
    return (
      exits.some(({ router }) => isAwake(network.router(router))) ||
      // A lost hop counts too: its adjacency may be gone while its link still carries the frozen router's packets.
      frozenHops.some((name) => loops(network.router(name)))
    );
  }
}
