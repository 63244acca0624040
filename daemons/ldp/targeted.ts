import { HelloFlag } from "../../lib/codec/ldp/parameters.ts";
import { Status } from "../../lib/codec/ldp/status.ts";
import type { Problem } from "../../lib/daemon/drops.ts";
import { type Ipv4, parseIpv4 } from "../../lib/net/address.ts";
import type { Greeting } from "../../lib/nonstop/host.ts";
import { Discovery, type HelloRefusal, type HelloTimes } from "./discovery.ts";
import type { Ldp } from "./instance.ts";

/** Extended discovery, to and from our transport address (RFC 5036 §2.4.2). */
export class Targeted extends Discovery {
  readonly offersGtsm = false;
  private targets = new Set<Ipv4>();
  private source: Ipv4 | undefined;

  constructor(ldp: Ldp) {
    super(ldp, "targeted", "targeted");
  }

  get times(): HelloTimes {
    return this.ldp.config.targeted;
  }

  update(): void {
    const { addresses, accept } = this.ldp.config.targeted;
    const source = accept || addresses.length > 0 ? this.ldp.transportAddress : undefined;
    this.targets = new Set(addresses.map(parseIpv4));
    if (source !== this.source) this.mute();
    this.source = source;
    for (const adjacency of this.adjacencies.values()) {
      if (this.refusalOfSender(adjacency.source, adjacency.flags))
        adjacency.end("it is no longer a target", Status.shutdown);
    }
    if (source !== undefined && !this.socket) this.open({ source });
  }

  greet(only?: Ipv4): Greeting[] {
    const answered = [...this.adjacencies.values()].map(({ source }) => source);
    return (only === undefined ? [...new Set([...this.targets, ...answered])] : [only]).map((destination) =>
      this.sendHello(destination, HelloFlag.targeted | (this.targets.has(destination) ? HelloFlag.requestTargeted : 0)),
    );
  }

  protected refusalOfSender(source: Ipv4, flags: number): Problem<HelloRefusal> | undefined {
    if (!(flags & HelloFlag.targeted)) return { reason: "wrong-kind", detail: "a link Hello was unicast" };
    if (this.targets.has(source) || (this.ldp.config.targeted.accept && flags & HelloFlag.requestTargeted))
      return undefined;
    return {
      reason: "not-configured",
      detail: "it is not in targeted.addresses, nor a request that targeted.accept allows",
    };
  }
}
