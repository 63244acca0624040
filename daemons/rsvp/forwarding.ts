import { LabelPool } from "../../lib/fib/label-pool.ts";
import {
  type DataPlane,
  isNullLabel,
  LABEL_RANGES,
  type Label,
  POP_AND_ROUTE,
  pushing,
  swapping,
} from "../../lib/fib/mpls.ts";
import { type NextHop, type NextHops, nextHops } from "../../lib/fib/next-hops.ts";
import type { ForwardingTable } from "../../lib/fib/table.ts";
import { FibWriter } from "../../lib/fib/writer.ts";
import type { Prefix } from "../../lib/net/prefix.ts";
import { seconds } from "../../lib/time/clock.ts";
import type { Steps } from "../../lib/time/job.ts";
import { rsvpDaemon } from "./config.ts";
import type { Hop } from "./hop.ts";
import type { Rsvp } from "./instance.ts";

/**
 * An egress, a tunnel without prefixes and a host's reservation need no entry. They keep this label, which is never
 * advertised, so that the next process can tell from the table alone that it follows a restart and not a reboot.
 */
export const WITNESS: Label = LABEL_RANGES.rsvp.last;

/** Longer than a neighbor that missed our ResvTear keeps sending on a label, at the default refresh interval. */
export const LABEL_HOLD: number = seconds(160);

const emptyTable = <Key>(): ForwardingTable<Key, NextHops> => ({
  *read(): Steps {},
  write: (changes) => new Map(changes.map(({ key }) => [key, "rsvp.mpls is false"])),
  onDisturbance: () => () => {},
  describe: String,
  close: () => {},
});

/** For a daemon that serves only hosts. */
export const NO_DATA_PLANE: DataPlane = {
  kind: "software",
  openLabelTable: emptyTable,
  openIngressTable: emptyTable,
  acceptLabelsOn: () => {},
};

const via = ({ iface, address }: Hop): NextHop => ({ ifindex: iface.link?.index ?? 0, gateway: address });

/** The data plane's entries: labels at a transit, and routes at an ingress. */
export class Forwarding {
  readonly labels: FibWriter<Label, NextHops>;
  readonly routes: FibWriter<Prefix, NextHops>;
  readonly pool: LabelPool;
  private readonly steerers = new Map<Prefix, object>();

  constructor({ host, config }: Rsvp) {
    const range = LABEL_RANGES.rsvp;
    this.labels = new FibWriter(host, host.mpls.openLabelTable({ protocol: config.kernel.protocol, range }));
    this.routes = new FibWriter(host, host.mpls.openIngressTable(rsvpDaemon.routeOwner(config)));
    this.pool = new LabelPool(host, { first: range.first, last: WITNESS - 1 });
  }

  get isSettled(): boolean {
    return this.labels.pendingCount + this.routes.pendingCount === 0;
  }

  swap(incoming: Label, hop: Hop, outgoing: Label): void {
    this.labels.set(incoming, nextHops([swapping(via(hop), outgoing)]));
  }

  unbind(label: Label | undefined): void {
    if (label === undefined || isNullLabel(label)) return;
    this.labels.set(label, undefined);
    this.pool.release(label, LABEL_HOLD);
  }

  steer(tunnel: object, prefix: Prefix, hop: Hop, label: Label): void {
    this.steerers.set(prefix, tunnel);
    this.routes.set(prefix, nextHops([pushing(via(hop), label)]));
  }

  /** Gives the prefix back to the IGP, unless another tunnel has taken it. */
  unsteer(tunnel: object, prefix: Prefix): void {
    if ((this.steerers.get(prefix) ?? tunnel) !== tunnel) return;
    this.steerers.delete(prefix);
    this.routes.set(prefix, undefined);
  }

  keepWitness(needed: boolean): void {
    this.labels.set(WITNESS, needed ? POP_AND_ROUTE : undefined);
  }
}
