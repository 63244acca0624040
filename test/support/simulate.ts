/** Stories on the simulator, for any protocol. */
import { fileSchema } from "../../lib/daemon/config/common.ts";
import { type Protocol, settingsOf } from "../../lib/daemon/protocol.ts";
import { DISCARD, nextHops } from "../../lib/fib/next-hops.ts";
import { formatAddress, parseAddress } from "../../lib/net/address.ts";
import { formatPrefix, parsePrefix, tryParseCidr } from "../../lib/net/prefix.ts";
import { VirtualClock } from "../../lib/sim/clock.ts";
import { Machine } from "../../lib/sim/machine.ts";
import { VirtualProcess } from "../../lib/sim/process.ts";
import { seededRandom } from "../../lib/sim/random.ts";
import { Segment } from "../../lib/sim/segment.ts";
import { trace } from "../../lib/sim/trace.ts";
import { seconds } from "../../lib/time/clock.ts";
import { layOut, type RouterLayout } from "./layout.ts";

export const linkAddress = (cidr: string) => ({ address: tryParseCidr(cidr).address, network: parsePrefix(cidr) });

const STATIC = { table: 254, protocol: 4, metric: 0 };

/** Makes what a protocol needs beyond the common host, for each new process. */
type Equip = (process: VirtualProcess, router: SimulatedRouter) => object;

export interface SimulationOptions {
  seed?: number;
  /** Each protocol, and how a router's options become its section. The first is the one that shorthands mean. */
  daemons: [Protocol<unknown>, (router: RouterLayout, options) => object, Equip?][];
  /** Options for every router, and for routers by name. A router whose options are null runs no daemon. */
  all?: object;
  routers?: Record<string, object | null>;
}

/** One daemon of one router, through all its processes. */
export class SimulatedDaemon {
  process: VirtualProcess;
  instance;
  readonly logs: { level: string; message: string; fields: object; at: number }[] = [];

  constructor(
    readonly router: SimulatedRouter,
    readonly protocol: Protocol<unknown>,
    private readonly section: (router: RouterLayout, options) => object,
    public options,
    private readonly equip?: Equip,
  ) {}

  settings() {
    const { name, schema } = this.protocol;
    const { "router-id": id = this.router.id, ...options } = this.options;
    return settingsOf(
      this.protocol,
      fileSchema({ [name]: schema }, "ignore").parse({
        "router-id": id,
        [name]: this.section(this.router.layout, options),
      }),
    );
  }

  start() {
    const { net, machine, name } = this.router;
    this.process?.kill();
    this.process = new VirtualProcess(machine, net.clock, net.random, (level, fields, message) => {
      this.logs.push({ level, message, fields, at: net.clock.now() });
      if (process.env.SIM_LOG) console.log((net.clock.now() / 1000).toFixed(3), name, level, message);
    });
    this.instance = this.protocol.start(
      Object.assign(this.process, this.equip?.(this.process, this.router)),
      this.settings(),
    );
    this.process.publish(this.protocol.name, this.instance.feeds);
  }

  /** SIGKILL. Without `downFor` it stays down until `start`. */
  crash({ downFor }: { downFor?: number } = {}) {
    const victim = this.process;
    victim.kill();
    if (downFor !== undefined) this.router.net.clock.after(downFor, () => this.process === victim && this.start());
  }

  /** A planned restart. */
  restart({ downFor }: { downFor?: number } = {}) {
    this.instance.announceRestart(downFor ?? 0, () => this.crash({ downFor }));
  }

  stop() {
    this.instance.stop(() => this.crash());
  }

  /** Replaces these options, and reloads if it runs. */
  reload(options: object) {
    this.options = { ...this.options, ...options };
    if (this.process.alive) this.instance.reconfigure(this.settings());
  }

  /** As `hitless show … --json` prints it. */
  show(view: string) {
    const shown = this.instance.views[view]();
    return JSON.parse(JSON.stringify(Symbol.iterator in shown ? [...shown] : shown));
  }

  /** The sum of the samples that have these labels. */
  metric(name: string, labels = {}): number {
    const samples = this.instance.metrics().flatMap((metric) => (metric.name === name ? metric.samples : []));
    const matching = samples.filter(([own]) => Object.entries(labels).every(([key, value]) => own[key] === value));
    return matching.reduce((sum, [, value]) => sum + value, 0);
  }

  logged(pattern: RegExp): string[] {
    return this.logs.map(({ message }) => message).filter((message) => pattern.test(message));
  }
}

export class SimulatedRouter {
  readonly name: string;
  readonly id: string;
  readonly machine: Machine;
  readonly daemons: SimulatedDaemon[] = [];

  constructor(
    readonly net: Simulation,
    readonly layout: RouterLayout,
  ) {
    this.name = layout.name;
    this.id = layout.id;
    this.machine = new Machine(layout.name, layout.number);
    this.machine.attach("lo", undefined, [linkAddress(`${layout.id}/32`), linkAddress(`${layout.loopback6}/128`)]);
    this.machine.kernel.changes.add((prefix, hops, writer) => {
      if (writer)
        net.writes.push({
          at: net.clock.now(),
          text: `${this.name} ${formatPrefix(prefix)} ${hops ? this.describe(hops) : "removed"}`,
        });
    });
  }

  daemon(name?: string): SimulatedDaemon {
    return this.daemons.find(({ protocol }) => (name ?? protocol.name) === protocol.name);
  }

  crash = (options?: { downFor?: number }) => this.daemon().crash(options);
  restart = (options?: { downFor?: number }) => this.daemon().restart(options);
  start = () => this.daemon().start();
  stop = () => this.daemon().stop();
  reload = (options: object) => this.daemon().reload(options);
  show = (view: string) => this.daemon().show(view);
  metric = (name: string, labels?: object) => this.daemon().metric(name, labels);
  logged = (pattern: RegExp) => this.daemon().logged(pattern);

  port(name: string) {
    return this.machine.ports.find(({ link }) => link.name === name);
  }

  changeLink(name: string, change: object) {
    this.machine.changeLink(this.port(name), change);
  }

  /** The daemons' kernel routes, as `{ "10.255.0.2/32": "10.0.1.2 10.0.2.2" }`. */
  routes(): Record<string, string> {
    const routes = this.machine.kernel.all().filter(({ protocol }) => protocol !== STATIC.protocol);
    return Object.fromEntries(routes.map(({ prefix, nextHops }) => [formatPrefix(prefix), this.describe(nextHops)]));
  }

  /** Without a gateway, it discards. */
  addStatic(prefix: string, gateway?: string) {
    const via = gateway && parseAddress(gateway);
    const hops = via ? nextHops([{ ifindex: this.machine.hopsTo(via)[0].port.link.index, gateway: via }]) : DISCARD;
    this.machine.kernel.set(STATIC, parsePrefix(prefix), hops);
  }

  removeStatic(prefix: string) {
    this.machine.kernel.set(STATIC, parsePrefix(prefix), undefined);
  }

  private describe(hops): string {
    const gateways = hops.map(({ gateway }) => (gateway === undefined ? "direct" : formatAddress(gateway)));
    return gateways.sort().join(" ") || "discard";
  }
}

export class Simulation {
  readonly clock = new VirtualClock();
  readonly random: () => number;
  readonly routers: SimulatedRouter[];
  readonly segments: Segment[];
  family: 4 | 6 = 4;
  readonly writes: { at: number; text: string }[] = [];
  private readonly byName: Map<string, SimulatedRouter>;

  constructor(text: string, { seed = 1, daemons, all = {}, routers: named = {} }: SimulationOptions) {
    const layout = layOut(text);
    this.random = seededRandom(seed);
    this.routers = layout.routers.map((router) => new SimulatedRouter(this, router));
    this.byName = new Map(this.routers.map((router) => [router.name, router]));
    this.segments = layout.links.map((ends) => {
      const segment = new Segment(this.clock, this.random);
      for (const { router, name, link, address, address6 } of ends) {
        const { machine, layout: own } = this.router(router);
        machine.attach(
          name,
          segment,
          [`${address}/24`, `${address6}/64`, `fe80::${link}:${own.number}/64`].map(linkAddress),
        );
      }
      return segment;
    });
    for (const router of this.routers.filter(({ name }) => named[name] !== null)) {
      for (const [protocol, section, equip] of daemons) {
        const daemon = new SimulatedDaemon(router, protocol, section, { ...all, ...named[router.name] }, equip);
        router.daemons.push(daemon);
        this.clock.after(this.random() * 100, () => daemon.process || daemon.start());
      }
    }
  }

  get now(): number {
    return this.clock.now();
  }

  router(name: string): SimulatedRouter {
    return this.byName.get(name);
  }

  /** Counted from 1, as the interfaces are named. */
  link(number: number): Segment {
    return this.segments[number - 1];
  }

  runFor(duration: number): this {
    this.clock.run(duration);
    return this;
  }

  runUntil(condition: () => boolean, limit = seconds(300)): this {
    if (!condition() && !this.clock.run(limit, condition))
      throw new Error(`Still waiting after ${limit / 1000} s for ${condition}`);
    return this;
  }

  /** Runs until no kernel table has changed for a while. */
  converge(quiet = seconds(20)): this {
    for (let round = 0; round < 100; round++) {
      const before = this.writes.length;
      if (this.runFor(quiet).writes.length === before) return this;
    }
    throw new Error("The network does not converge.");
  }

  /** A router's loopback in the family that the story is about. Anything else is an address already. */
  address(name: string): string {
    return this.router(name)?.layout[this.family === 6 ? "loopback6" : "id"] ?? name;
  }

  /** `to` is a router or an address. */
  fate(from: string, to: string) {
    return trace(this.router(from).machine, parseAddress(this.address(to)));
  }

  /** A packet every 10 ms, and one more after each kernel write, so that no gap is too short to be seen. */
  traffic(from: string, to: string, { onlyAtWrites = false } = {}) {
    const [source, destination] = [this.router(from).machine, parseAddress(this.address(to))];
    const traffic = { started: this.now, sent: 0, lost: 0, looped: 0, lastLossAt: undefined };
    const send = () => {
      const fate = trace(source, destination);
      traffic.sent++;
      if (fate === "looped") traffic.looped++;
      if (fate !== "delivered") Object.assign(traffic, { lost: traffic.lost + 1, lastLossAt: this.now });
    };
    const tick = () => {
      send();
      this.clock.after(10, tick);
    };
    for (const { machine } of this.routers) machine.kernel.changes.add(send);
    if (!onlyAtWrites) tick();
    return traffic;
  }

  fibWritesSince(time: number): string[] {
    return this.writes.filter(({ at }) => at >= time).map(({ text }) => text);
  }

  tables() {
    return Object.fromEntries(this.routers.map((router) => [router.name, router.routes()]));
  }
}

/** Runs a story with each seed, and names the seed that fails. `SEED=n` runs that one alone. */
export function withSeeds(count: number, story: (seed: number) => void) {
  for (const seed of process.env.SEED
    ? [Number(process.env.SEED)]
    : Array.from({ length: count }, (_, index) => index + 1)) {
    try {
      story(seed);
    } catch (error) {
      error.message = `SEED=${seed}: ${error.message}`;
      throw error;
    }
  }
}
