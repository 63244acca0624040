import { covers, type Prefix, parsePrefix, prefixLength } from "../../../lib/net/prefix.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import type { Area } from "../area.ts";
import { LS_INFINITY, RouterFlag } from "../constants.ts";
import type { Ospf } from "../instance.ts";
import type { ExternalRoute } from "../routing/external.ts";
import type { External } from "../version.ts";

interface Range {
  readonly prefix: Prefix;
  readonly advertise: boolean;
  readonly tag: number;
  readonly members: Map<Prefix, ExternalRoute>;
}

interface Duty {
  /** Most specific first. */
  ranges: Range[];
  /** Runs once we are deposed. */
  readonly stabilityTimer: Timer;
}

/** RFC 3101 §3.2, step 3. */
function aggregate({ prefix, tag, members }: Range): External | undefined {
  const routes = [...members.values()];
  const exact = members.get(prefix);
  if (exact && routes.length === 1) return { ...exact.external, propagate: false };
  if (routes.length === 0) return undefined;
  const type2 = routes.filter(({ external }) => external.metricType === 2);
  const metrics = type2.length > 0 ? type2.map(({ external }) => external.metric + 1) : routes.map(({ cost }) => cost);
  const metric = Math.min(
    metrics.reduce((a, b) => Math.max(a, b)),
    LS_INFINITY - 1,
  );
  return { prefix, tag, metric, metricType: type2.length > 0 ? 2 : 1, forwarding: undefined, propagate: false };
}

/** Turns an NSSA's Type-7 LSAs into Type-5 LSAs, where we are its translator (RFC 3101 §3). */
export class Translator {
  private readonly duties = new Map<Area, Duty>();

  constructor(private readonly ospf: Ospf) {}

  translates(area: Area): boolean {
    return this.duties.has(area);
  }

  /** §3.1. */
  elect(): void {
    const { ospf } = this;
    for (const area of new Set([...ospf.areas.values(), ...this.duties.keys()])) {
      const eligible = ospf.areas.get(area.id) === area && area.config.type === "nssa" && ospf.isBorderRouter;
      const elected = eligible && (area.config.translator === "always" || !this.hasBetterCandidate(area));
      const duty = this.duties.get(area) ?? (elected ? this.takeUp(area) : undefined);
      if (!duty) continue;
      if (elected || !eligible) duty.stabilityTimer.stop();
      else if (!duty.stabilityTimer.running) duty.stabilityTimer.start(seconds(area.config.translatorStability));
      if (!eligible) this.duties.delete(area);
      duty.ranges = area.config.externalRanges
        .map((range) => ({ ...range, prefix: parsePrefix(range.prefix), members: new Map() }))
        .sort((a, b) => prefixLength(b.prefix) - prefixLength(a.prefix));
      if (eligible && duty.ranges.length > 0) this.fillRanges(area);
    }
  }

  /** §3.2. The Type-5 route for the prefix, if the installed route or a range calls for one. */
  translate(prefix: Prefix, route: ExternalRoute | undefined): External | undefined {
    let result: External | undefined;
    for (const [area, { ranges }] of this.duties) {
      const translatable =
        route?.lsa.database.area === area && route.external.propagate && route.external.forwarding !== undefined;
      const range = ranges.find((candidate) => covers(candidate.prefix, prefix));
      if (!range) {
        if (translatable) result ??= { ...route.external, propagate: false };
        continue;
      }
      if (translatable) range.members.set(prefix, route);
      else range.members.delete(prefix);
      if (range.prefix !== prefix) this.ospf.routing.reconsider(range.prefix);
      else if (range.advertise) result ??= aggregate(range);
    }
    return result;
  }

  private fillRanges(area: Area): void {
    const { version, routing } = this.ospf;
    for (const lsa of area.database.live(version.types.nssa)) {
      const prefix = version.externals.read(lsa)?.prefix;
      if (prefix !== undefined) this.translate(prefix, routing.externalRouteTo(prefix));
    }
  }

  private hasBetterCandidate(area: Area): boolean {
    const { routerId, routing } = this.ospf;
    return [...(area.tree?.routers ?? [])].some(
      ([id, { flags }]) =>
        flags & RouterFlag.border &&
        routing.table.boundaryRouters.has(id) &&
        (flags & RouterFlag.translator || id > routerId),
    );
  }

  private takeUp(area: Area): Duty {
    const { host, routing } = this.ospf;
    const stabilityTimer = new Timer(host.clock, () => {
      this.duties.delete(area);
      routing.recalculate();
    });
    const duty = { ranges: [], stabilityTimer };
    this.duties.set(area, duty);
    return duty;
  }
}
