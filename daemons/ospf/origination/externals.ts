import { type Address, unspecified } from "../../../lib/net/address.ts";
import { holdsAddress, type Prefix, prefixOf } from "../../../lib/net/prefix.ts";
import { Redistribution } from "../../../lib/policy/redistribution.ts";
import type { Area } from "../area.ts";
import { advertisedAddresses } from "../attachment.ts";
import type { OspfConfig } from "../config.ts";
import type { Database } from "../database.ts";
import type { Ospf } from "../instance.ts";
import type { Interface } from "../interface.ts";
import { type ExternalRoute, isEquivalent } from "../routing/external.ts";
import type { External } from "../version.ts";
import { PrefixLsas } from "./prefix-lsas.ts";
import { Translator } from "./translator.ts";

/** A route from outside OSPF, before any area's rules apply to it. */
type Imported = Pick<External, "metric" | "metricType" | "tag"> & { readonly gateway?: Address };

const isBetter = (a: External, b: External): boolean => (a.metricType - b.metricType || a.metric - b.metric) < 0;

/** The address that an NSSA's LSAs point at: a loopback's, else a stub network's, else any (RFC 3101 §2.3). */
function addressIn(area: Area): Address | undefined {
  const ranks = { loopback: 0, passive: 1 } as Record<string, number | undefined>;
  const numbered = area.interfaces.filter(({ attachment }) => attachment?.network !== undefined);
  const addresses = numbered
    .toSorted((a, b) => (ranks[a.state] ?? 2) - (ranks[b.state] ?? 2))
    .flatMap(({ attachment, config }) => (attachment ? advertisedAddresses(area.ospf, config, attachment.link) : []));
  return addresses[0]?.address;
}

/** The gateway, if it is on a network that these areas advertise (RFC 2328 §12.4.4.1). */
function gatewayIn(areas: readonly Area[], gateway: Address | undefined): Address | undefined {
  const isSharedOn = ({ ospf, config, attachment }: Interface): boolean =>
    gateway !== undefined &&
    attachment?.network !== undefined &&
    attachment.type !== "point-to-multipoint" &&
    advertisedAddresses(ospf, config, attachment.link).some(({ network }) => holdsAddress(network, gateway));
  return areas.some(({ interfaces }) => interfaces.some(isSharedOn)) ? gateway : undefined;
}

/** Our AS-external and NSSA LSAs (RFC 2328 §12.4.4, RFC 3101 §2.4). */
export class Externals {
  readonly translator: Translator;
  private readonly redistribution: Redistribution<OspfConfig["redistribute"][number]>;
  private readonly lsas = new Map<Database, PrefixLsas>();
  private readonly defaultPrefix: Prefix;
  /** The roles that the present pass goes by. */
  private normalAreas: Area[] = [];
  private nssas: { area: Area; address: Address | undefined }[] = [];
  private isBorder = false;

  constructor(private readonly ospf: Ospf) {
    this.defaultPrefix = prefixOf(unspecified(ospf.version.family), 0);
    this.translator = new Translator(ospf);
    this.redistribution = new Redistribution(ospf.host, ospf.routeOwner, (prefix) => ospf.routing.reconsider(prefix));
  }

  configure(): void {
    const { redistribute, defaultRoute } = this.ospf.config;
    this.redistribution.configure(redistribute, defaultRoute.originate === "if-present");
  }

  /** Notes our roles, before a pass over every prefix. Gives the prefixes that we may have to say something of. */
  prepare(): Iterable<Prefix>[] {
    const { ospf } = this;
    const areas = [...ospf.areas.values()];
    this.isBorder = ospf.isBorderRouter;
    this.normalAreas = areas.filter(({ config }) => config.type === "normal");
    this.nssas = areas
      .filter(({ config }) => config.type === "nssa")
      .map((area) => ({ area, address: addressIn(area) }));
    this.translator.elect();
    if (ospf.isBoundaryRouter && this.normalAreas.length > 0) this.lsasIn(ospf.external);
    for (const { area } of this.nssas) this.lsasIn(area.database);
    return [
      [this.defaultPrefix],
      ...[...this.lsas.values()].map((lsas) => lsas.prefixes()),
      this.redistribution.prefixes(),
    ];
  }

  forget(database: Database): void {
    this.lsas.delete(database);
  }

  /** Brings what we say of the prefix up to date. `route` is the external route that we have installed for it. */
  update(prefix: Prefix, route: ExternalRoute | undefined): void {
    if (this.lsas.size === 0) return;
    const imported = this.imported(prefix);
    const local = imported && {
      ...imported,
      prefix,
      forwarding: gatewayIn(this.normalAreas, imported.gateway),
      propagate: false,
    };
    const translated = this.translator.translate(prefix, route);
    const type5 = translated && (!local || isBetter(translated, local)) ? translated : local;
    this.advertise(this.ospf.external, prefix, type5);
    for (const { area, address } of this.nssas)
      this.advertise(area.database, prefix, this.type7(area, address, prefix, imported));
  }

  private imported(prefix: Prefix): Imported | undefined {
    const { defaultRoute } = this.ospf.config;
    if (prefix === this.defaultPrefix) {
      const present = defaultRoute.originate === "if-present" && this.redistribution.hasDefault(prefix);
      return present || defaultRoute.originate === "always" ? defaultRoute : undefined;
    }
    const found = this.redistribution.lookup(prefix);
    // A network that OSPF runs on is already in our router-LSA.
    if (!found || this.ospf.ownNetworks.has(prefix)) return undefined;
    const { metric, metricType, tag } = found.rule;
    return { metric, metricType, tag, gateway: found.nextHops?.length === 1 ? found.nextHops[0]?.gateway : undefined };
  }

  private type7(
    area: Area,
    address: Address | undefined,
    prefix: Prefix,
    imported: Imported | undefined,
  ): External | undefined {
    if (prefix === this.defaultPrefix && this.isBorder) {
      const route = {
        prefix,
        metric: area.config.defaultCost,
        metricType: 2,
        tag: 0,
        forwarding: undefined,
        propagate: false,
      };
      return area.config.summaries ? route : undefined;
    }
    if (!imported) return undefined;
    // What we advertise as Type-5 ourselves must not be translated by others.
    const propagate = this.normalAreas.length === 0;
    const forwarding = gatewayIn([area], imported.gateway) ?? (propagate ? address : undefined);
    if (!propagate || forwarding !== undefined) return { ...imported, prefix, forwarding, propagate };
    const message = `Cannot redistribute into area ${area.name}: an NSSA needs a forwarding address. Give one of its interfaces a routable address.`;
    this.ospf.host.log.warnSeldom("forwarding address", { area: area.name }, message);
    return undefined;
  }

  private advertise(database: Database, prefix: Prefix, route: External | undefined): void {
    const { ospf } = this;
    const leadsToUs = route && (route.forwarding === undefined || ospf.ownAddresses.has(route.forwarding));
    const said = leadsToUs ? { ...route, metric: ospf.unlessDrained(route.metric) } : route;
    const wanted = said && !this.isSaidByAnother(database, said);
    this.lsas.get(database)?.set(prefix, wanted ? ospf.version.externals.write(said, database.area) : undefined);
  }

  /** Of two reachable routers with equivalent LSAs, only one keeps its own (RFC 2328 §12.4.4.1, RFC 3101 §2.4). */
  private isSaidByAnother(database: Database, ours: External): boolean {
    const { routing, routerId, version } = this.ospf;
    if (ours.forwarding === undefined) return false;
    return routing.externalLsas.of(ours.prefix).some((lsa) => {
      const theirs = lsa.database === database && version.externals.read(lsa);
      if (!theirs || !isEquivalent(ours, theirs) || !routing.table.routeToOriginator(lsa)) return false;
      return theirs.propagate === ours.propagate ? lsa.router > routerId : theirs.propagate;
    });
  }

  private lsasIn(database: Database): void {
    const { types, externals } = this.ospf.version;
    if (this.lsas.has(database)) return;
    this.lsas.set(
      database,
      new PrefixLsas(
        this.ospf,
        database,
        database.area ? types.nssa : types.external,
        (lsa) => externals.read(lsa)?.prefix,
      ),
    );
  }
}
