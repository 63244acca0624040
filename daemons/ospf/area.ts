import { formatAddress } from "../../lib/net/address.ts";
import type { AreaConfig } from "./config.ts";
import { BACKBONE, RouterFlag } from "./constants.ts";
import { Database } from "./database.ts";
import type { Ospf } from "./instance.ts";
import type { Interface } from "./interface.ts";
import type { AreaTree } from "./routing/intra-area.ts";

/** RFC 2328 §6. */
export class Area {
  interfaces: Interface[] = [];
  readonly database: Database = new Database("area", this, () => this.interfaces);
  /** From the last calculation. */
  tree: AreaTree | undefined;

  constructor(
    readonly ospf: Ospf,
    readonly id: number,
    public config: AreaConfig,
  ) {}

  get name(): string {
    return formatAddress(this.id);
  }

  get isBackbone(): boolean {
    return this.id === BACKBONE;
  }

  get isActive(): boolean {
    return this.interfaces.some((iface) => iface.attachment);
  }

  get hasAdjacency(): boolean {
    return this.interfaces.some((iface) => iface.adjacentNeighbors().length > 0);
  }

  /** RFC 2328 §12.4.1, RFC 3101 §3.1. */
  routerFlags(): number {
    const { ospf, config } = this;
    const carriesVirtualLink = ospf.interfaces.some(
      (iface) => iface.virtual?.transit === this && iface.adjacentNeighbors().length > 0,
    );
    let flags = carriesVirtualLink ? RouterFlag.virtual : 0;
    if (ospf.isBorderRouter) flags |= RouterFlag.border;
    if (ospf.isBoundaryRouter && config.type !== "stub") flags |= RouterFlag.external;
    if (ospf.isBorderRouter && config.translator === "always") flags |= RouterFlag.translator;
    return flags;
  }
}
