import { HelloFlag } from "../../lib/codec/ldp/parameters.ts";
import type { Problem } from "../../lib/daemon/drops.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import { type Link, routableAddresses } from "../../lib/net/link.ts";
import type { Greeting } from "../../lib/nonstop/host.ts";
import type { InterfaceConfig } from "./config.ts";
import { Discovery, type HelloRefusal, type HelloTimes } from "./discovery.ts";
import type { Ldp } from "./instance.ts";

const ALL_ROUTERS: Ipv4 = 0xe0000002;

/** Basic discovery on one link (RFC 5036 §2.4.1). */
export class Interface extends Discovery {
  link: Link | undefined;
  address: Ipv4 | undefined;

  constructor(
    ldp: Ldp,
    public config: InterfaceConfig,
  ) {
    super(ldp, "link", config.name);
  }

  get times(): HelloTimes {
    const [own, common] = [this.config, this.ldp.config];
    return { helloInterval: own.helloInterval ?? common.helloInterval, holdTime: own.holdTime ?? common.holdTime };
  }

  get igpSync(): boolean {
    return this.config.igpSync ?? this.ldp.config.igpSync;
  }

  /** While the IGP avoids this link, the session has to come up by a longer way, which GTSM forbids (RFC 6720 §1.2). */
  get offersGtsm(): boolean {
    return this.ldp.config.gtsm && !this.igpSync;
  }

  get state(): "up" | "missing" | "down" | "no-address" | "failed" {
    if (!this.link) return "missing";
    if (!this.link.up) return "down";
    if (this.address === undefined) return "no-address";
    return this.failure ? "failed" : "up";
  }

  update(): void {
    const { links, mpls } = this.ldp.host;
    const link = links.named(this.name);
    const address = link?.up ? (routableAddresses(link, 4)[0]?.address as Ipv4 | undefined) : undefined;
    if (link?.index !== this.link?.index || address === undefined) this.close(`${this.name} is down`);
    else if (address !== this.address) this.mute();
    this.link = link;
    this.address = address;
    if (!link || address === undefined || this.socket) return;
    mpls.acceptLabelsOn(link);
    this.open({ source: address, multicast: { link, group: ALL_ROUTERS } });
  }

  greet(): Greeting[] {
    return [this.sendHello(ALL_ROUTERS, this.offersGtsm ? HelloFlag.gtsm : 0)];
  }

  protected refusalOfSender(_source: Ipv4, flags: number): Problem<HelloRefusal> | undefined {
    return flags & HelloFlag.targeted ? { reason: "wrong-kind", detail: "a targeted Hello was multicast" } : undefined;
  }
}
