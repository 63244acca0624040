import type { Host } from "../../lib/daemon/host.ts";
import { HIGHEST_LABEL, inRange, type Label, POP_AND_ROUTE } from "../../lib/fib/mpls.ts";
import { type NextHop, type NextHops, nextHops } from "../../lib/fib/next-hops.ts";
import {
  decodeEntry,
  type Entry,
  encodeEntry,
  FIRST_PAGE,
  type Page,
  type Refusals,
  type TableName,
} from "../../lib/fib/switch/messages.ts";
import { FibWriter } from "../../lib/fib/writer.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import type { Link } from "../../lib/net/link.ts";
import { isIpv4Prefix, type Prefix, prefixLength, prefixOf } from "../../lib/net/prefix.ts";
import { LargeMap } from "../../lib/time/large-map.ts";
import { RecentMap } from "../../lib/time/recent-map.ts";
import type { Lookups } from "./forwarder.ts";

type LabelsName = Extract<TableName, { kind: "labels" }>;
type IngressName = Extract<TableName, { kind: "ingress" }>;

/** One daemon's prefixes, and the kernel routes that bring their packets to us. */
interface Ingress {
  readonly name: IngressName;
  readonly hops: Map<Prefix, NextHops>;
  readonly routes: FibWriter<Prefix, NextHops>;
}

const MOST_INGRESS_TABLES = 16;
const MOST_PREFIXES = 1_000_000;
const ENTRIES_PER_PAGE = 2000;
/** A reader that dies leaves its reading behind. */
const MOST_READINGS = 64;

/** What the daemons have asked the switch to do. */
export class Tables implements Lookups {
  readonly labels = new LargeMap<Label, { readonly protocol: number; readonly hops: NextHops }>();
  /** Lowest metric first, as the kernel prefers them. */
  readonly ingresses: Ingress[] = [];
  /** The prefix lengths that have been seen, longest first. */
  private readonly lengths: number[] = [];
  private readonly toSwitch: NextHops;
  private readonly readings = new RecentMap<string, Generator<Entry>>(MOST_READINGS);

  constructor(
    private readonly host: Pick<Host, "clock" | "log" | "openRouteTable">,
    tunIndex: number,
    private readonly linkAt: (ifindex: number) => Link | undefined,
    private readonly added: (hop: NextHop) => void,
  ) {
    this.toSwitch = nextHops([{ ifindex: tunIndex }]);
  }

  incoming(label: Label): NextHops | undefined {
    return this.labels.get(label)?.hops;
  }

  ingress(destination: Ipv4): NextHops | undefined {
    for (const length of this.lengths) {
      const prefix = prefixOf(destination, length);
      for (const { hops } of this.ingresses) {
        const found = hops.get(prefix);
        if (found) return found;
      }
    }
    return undefined;
  }

  *read(name: TableName): Generator<Entry> {
    if (name.kind === "ingress") {
      for (const [prefix, hops] of this.ingressNamed(name).hops) yield encodeEntry(prefix as number, hops);
      return;
    }
    for (const [label, { protocol, hops }] of this.labels) {
      if (protocol === name.protocol && inRange(name.range, label)) yield encodeEntry(label, hops);
    }
  }

  /** Each page names the next. A table's owner and `show mpls table` may both be reading it. */
  readPage(name: TableName, page: string): Page {
    const rest = page === FIRST_PAGE ? this.read(name) : this.readings.get(page);
    if (!rest) throw new Error("The switch has no such page");
    this.readings.delete(page);
    const entries: Entry[] = [];
    for (let step = rest.next(); !step.done; step = rest.next()) {
      if (entries.push(step.value) < ENTRIES_PER_PAGE) continue;
      const next = String(Math.random()); // a count could match a page of the switch before us
      this.readings.set(next, rest);
      return { entries, next };
    }
    return { entries };
  }

  async write(name: TableName, entries: readonly Entry[]): Promise<Refusals> {
    const refusals: Refusals = [];
    const changes = entries.map(decodeEntry).filter(([key, hops]) => {
      const reason = hops && (this.refusalOfKey(name, key) ?? this.refusalOfHops(name, hops));
      if (reason) refusals.push([key, reason]);
      else for (const hop of hops ?? []) this.added(hop);
      return !reason;
    });
    if (name.kind === "ingress") return [...refusals, ...(await this.writeIngress(this.ingressNamed(name), changes))];
    this.writeLabels(name, changes);
    return refusals;
  }

  private refusalOfKey(name: TableName, key: number): string | undefined {
    if (name.kind === "ingress") {
      if (!isIpv4Prefix(key)) return "it is not an IPv4 prefix";
      return this.ingressNamed(name).hops.size >= MOST_PREFIXES ? "the switch is full" : undefined;
    }
    if (!inRange(name.range, key)) return "it is outside the owner's range";
    return (this.labels.get(key)?.protocol ?? name.protocol) === name.protocol ? undefined : "it is another owner's";
  }

  private refusalOfHops(name: TableName, hops: NextHops): string | undefined {
    if (hops === POP_AND_ROUTE && name.kind === "labels") return undefined;
    for (const { ifindex, gateway, label = 0 } of hops) {
      const link = this.linkAt(ifindex);
      if (!link) return `there is no interface #${ifindex}`;
      if (link.mac && gateway === undefined) return `a next hop on ${link.name} needs a gateway`;
      if (label < 0 || label > HIGHEST_LABEL) return `${label} is not a label`;
    }
    return undefined;
  }

  private writeLabels({ protocol }: LabelsName, changes: readonly [number, NextHops | undefined][]): void {
    for (const [label, hops] of changes) {
      if (hops) this.labels.set(label, { protocol, hops });
      else if (this.labels.get(label)?.protocol === protocol) this.labels.delete(label);
    }
  }

  /** An entry is made before its kernel route and removed after it, so no packet arrives to find none. */
  private async writeIngress(ingress: Ingress, changes: readonly [number, NextHops | undefined][]): Promise<Refusals> {
    const prefixes = changes as readonly [Prefix, NextHops | undefined][];
    for (const [prefix, hops] of prefixes) {
      ingress.routes.set(prefix, hops && this.toSwitch);
      if (!hops) continue;
      ingress.hops.set(prefix, hops);
      if (this.lengths.includes(prefixLength(prefix))) continue;
      this.lengths.push(prefixLength(prefix));
      this.lengths.sort((a, b) => b - a);
    }
    await new Promise<void>((settled) => ingress.routes.whenSettled(settled));
    await new Promise<void>((drained) => this.host.clock.after(0, drained)); // packets already routed to us go first
    const refusals: Refusals = [];
    for (const [prefix, hops] of prefixes) {
      if (ingress.routes.entries.has(prefix) && hops) continue;
      if (hops) refusals.push([prefix as number, "the kernel refuses its route to the switch"]);
      ingress.routes.set(prefix, undefined);
      ingress.hops.delete(prefix);
    }
    return refusals;
  }

  private ingressNamed(name: IngressName): Ingress {
    const { table, protocol, metric } = name;
    const known = this.ingresses.find(
      (other) => other.name.table === table && other.name.protocol === protocol && other.name.metric === metric,
    );
    if (known) return known;
    if (this.ingresses.length >= MOST_INGRESS_TABLES) throw new Error("The switch has too many owners");
    const routes = new FibWriter(this.host, this.host.openRouteTable({ families: [4], table, protocol, metric }));
    const ingress = { name, hops: new LargeMap<Prefix, NextHops>(), routes };
    routes.sweep();
    this.ingresses.push(ingress);
    this.ingresses.sort((a, b) => a.name.metric - b.name.metric);
    return ingress;
  }
}
