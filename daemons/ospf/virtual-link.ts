import type { NextHops } from "../../lib/fib/next-hops.ts";
import type { Address } from "../../lib/net/address.ts";
import type { Area } from "./area.ts";
import type { Attachment } from "./attachment.ts";
import type { InterfaceConfig, VirtualLinkConfig } from "./config.ts";
import { MAX_LINK_METRIC } from "./constants.ts";
import type { Interface } from "./interface.ts";

interface VirtualPath {
  readonly cost: number;
  readonly nextHops: NextHops;
  /** The interface that its packets leave by. */
  readonly via: Interface;
  readonly remote: Address;
}

/** A backbone link across another area (RFC 2328 §15). */
export class VirtualLink {
  path: VirtualPath | undefined;

  constructor(
    readonly transit: Area,
    readonly neighborId: number,
  ) {}

  /** Takes its cost and both addresses from the transit area's tree (RFC 2328 §16.1, step 4). */
  followTree(): void {
    const { tree, interfaces } = this.transit;
    const route = tree?.routers.get(this.neighborId);
    const via = interfaces.find(
      ({ attachment }) => attachment && !attachment.passive && attachment.link.index === route?.nextHops[0]?.ifindex,
    );
    const remote = tree?.addressFacingUs(this.neighborId);
    const usable =
      route && via && remote !== undefined && (route.cost <= MAX_LINK_METRIC || this.transit.ospf.isStubRouter);
    this.path = usable ? { cost: route.cost, nextHops: route.nextHops, via, remote } : undefined;
  }

  attachment(): Attachment | string {
    const physical = this.path?.via.attachment;
    if (!physical) return `there is no path to its other end through area ${this.transit.name}`;
    return { ...physical, type: "virtual", network: undefined };
  }
}

export const virtualInterfaceConfig = (transit: string, link: VirtualLinkConfig): InterfaceConfig => ({
  ...link,
  name: `virtual link to ${link.neighbor} via ${transit}`,
  passive: false,
  unnumbered: false,
  cost: MAX_LINK_METRIC,
  priority: 0,
  instanceId: 0,
  mtuIgnore: true,
  neighbors: [],
  pollInterval: link.helloInterval,
});
