import * as z from "zod";
import { type Command, command, Subscription } from "../../lib/daemon/control/server.ts";
import type { Host } from "../../lib/daemon/host.ts";
import { counter, gauge, type Metric } from "../../lib/daemon/metric.ts";
import { entriesSchema, tableNameSchema } from "../../lib/fib/switch/messages.ts";
import { readSysctl } from "../../lib/io/sysctl.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import { inSteps, Job, type Steps } from "../../lib/time/job.ts";
import { ENTRY_LENGTH, Forwarder } from "./forwarder.ts";
import { Neighbors } from "./neighbors.ts";
import { Ports } from "./ports.ts";
import { Tables } from "./tables.ts";

const UPKEEP_INTERVAL = seconds(5);
const ETHERNET_MTU = 1500;

/** The software label switch. It knows no protocol: the daemons fill its tables, and it outlives them. */
export class Switch {
  private readonly neighbors = new Neighbors();
  private readonly ports: Ports;
  private readonly tables: Tables;
  private readonly forwarder: Forwarder;
  private readonly upkeep: Job;
  private readonly abandonment: Timer;
  private supervisors = 0;

  constructor(
    private readonly host: Host,
    private readonly exit: () => void,
  ) {
    const ports = new Ports(host.links, this.neighbors);
    this.ports = ports;
    this.tables = new Tables(
      host,
      ports.tunIndex,
      (ifindex) => ports.linkAt(ifindex),
      (hop) => this.neighbors.want(hop),
    );
    this.forwarder = new Forwarder(this.tables, ports, Math.floor(host.random() * 2 ** 32));
    this.upkeep = new Job(host.clock, () => this.keepNeighbors());
    this.abandonment = new Timer(host.clock, () => {
      host.log.warn({}, "No supervisor has come back within the grace period. Exiting.");
      exit();
    });
    ports.serve(this.forwarder);
    host.links.onChange(() => this.fitTun());
    this.fitTun();
    this.upkeep.request();
    if (readSysctl("net/ipv4/conf/all/rp_filter"))
      host.log.warn({}, 'Reverse-path filtering drops switched packets. Run "sysctl net.ipv4.conf.all.rp_filter=0".');
    host.log.info({}, `Switching labels in software, through ${ports.tunName}.`);
  }

  commands(): Record<string, Command> {
    const { tables, ports } = this;

    return {
      status: () => ({ pid: process.pid, device: ports.tunName }),
      metrics: () => this.metrics(),
      read: command({ table: tableNameSchema, page: z.string().optional() }, ({ table, page }) =>
        page === undefined ? tables.read(table) : tables.readPage(table, page),
      ),
      write: command({ table: tableNameSchema, entries: entriesSchema }, (request) =>
        tables.write(request.table, request.entries),
      ),
      accept: command({ links: z.array(z.int()) }, ({ links }) => {
        for (const ifindex of links) ports.accepted.add(ifindex);
        this.fitTun();
      }),
      follow: () =>
        new Subscription((send) => {
          send({ pid: process.pid });
          return () => {};
        }),
      supervise: command({ linger: z.number().min(0) }, ({ linger }) => this.supervision(linger)),
      stop: () => this.exit(),
    };
  }

  /** For a switch whose supervisor may die before it has called. */
  expectSupervisor(within: number): void {
    this.abandonment.start(within);
  }

  /** When its supervisor goes, the switch forwards for `linger` seconds more, and exits unless another has come. */
  private supervision(linger: number): Subscription {
    return new Subscription((send) => {
      this.supervisors++;
      this.abandonment.stop();
      send({ pid: process.pid });
      return () => {
        if (--this.supervisors === 0) this.abandonment.start(seconds(linger));
      };
    });
  }

  private fitTun(): void {
    const mtus = [...this.ports.accepted].flatMap((ifindex) => this.ports.linkAt(ifindex)?.mtu ?? []);
    this.ports.setTunMtu((mtus.length > 0 ? Math.min(...mtus) : ETHERNET_MTU) - ENTRY_LENGTH);
  }

  private *keepNeighbors(): Steps {
    const { neighbors, tables } = this;
    neighbors.nextRound();
    yield* inSteps(tables.labels.values(), ({ hops }) => hops.map((hop) => neighbors.want(hop)));
    for (const ingress of tables.ingresses)
      yield* inSteps(ingress.hops.values(), (hops) => hops.map((hop) => neighbors.want(hop)));
    this.host.clock.after(UPKEEP_INTERVAL, () => this.upkeep.request());
  }

  private metrics(): Metric[] {
    const { forwarder, tables } = this;
    const prefixes = tables.ingresses.reduce((sum, { hops }) => sum + hops.size, 0);
    return [
      counter("switch_packets_total", "Packets that the software switch has forwarded.", forwarder.forwarded),
      counter("switch_drops_total", "Packets that the software switch has dropped.", forwarder.drops.samples("reason")),
      gauge("fib_entries", "Entries in the forwarding table.", [
        [{ table: "labels" }, tables.labels.size],
        [{ table: "ingress" }, prefixes],
      ]),
    ];
  }
}
