/** Four routers in a ring run all four protocols under traffic, while their daemons are restarted and killed. */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { seededRandom } from "../../lib/sim/random.ts";
import { residentBytes } from "../bench/process.ts";
import { allSections, PROTOCOLS } from "../support/all-protocols.ts";
import { Hitless } from "../support/routers.ts";
import { Testbed, until, untilSteady } from "../support/testbed.ts";

const RING = "a-x x-b b-y y-a";
const PACKETS_PER_SECOND = 200;
/** The supervisor waits longer and longer before it starts a daemon that keeps dying young. */
const MOST_UNSETTLED = 3;

export class Soak {
  readonly routers: Hitless[];
  private readonly random: () => number;
  /** The restarts under way, as `x ospf`. */
  private readonly unsettled = new Map<string, Promise<unknown>>();
  private rightTables: object;

  constructor(
    readonly bed: Testbed,
    seed: number,
  ) {
    this.random = seededRandom(seed);
    this.routers = bed.boxes.map((box) => {
      const options = { tunnelTo: box.name === "a" ? bed.box("b").address : "", ldp: { "non-stop": box.name !== "x" } };
      return new Hitless(box, allSections(box.layout, options)).start();
    });
  }

  static async start(seed: number, context?) {
    const soak = new Soak(await Testbed.build(RING, context), seed);
    await soak.bed.box("b").ip("route add local 192.0.2.9 dev lo");
    await untilSteady("the network", () => soak.tables(), 4);
    soak.rightTables = await soak.tables();
    return soak;
  }

  /** y is spared, so that its processes live through it all. Gives what each stream sent and lost. */
  async gently(count: number) {
    const streams = await this.traffic();
    const victims = this.routers.filter(({ box }) => box.name !== "y");
    for (let done = 0; done < count; ) {
      await sleep(this.random() * 300);
      const [router, daemon] = [this.pick(victims), this.pick(PROTOCOLS)];
      const name = `${router.box.name} ${daemon}`;
      // RFC 3623 forbids a restarting router to help.
      const overlaps = daemon === "ospf" && [...this.unsettled.keys()].some((other) => other.endsWith("ospf"));
      if (this.unsettled.has(name) || overlaps || this.unsettled.size >= MOST_UNSETTLED) {
        await Promise.race(this.unsettled.values());
        continue;
      }
      const restart = this.restart(router, daemon).then(() => this.unsettled.delete(name));
      restart.catch(() => {}); // it is awaited later
      this.unsettled.set(name, restart);
      done++;
    }
    await Promise.all(this.unsettled.values());
    await this.converged();
    const counts = Object.entries(streams).map(async ([name, traffic]) => [name, await traffic.stop()]);
    return Object.fromEntries(await Promise.all(counts));
  }

  /** Any process at any moment, the switch too, with links failing and packets lost. Then all has to come right. */
  async roughly(count: number) {
    const nft = (rules: string) => Promise.all(this.bed.boxes.map((box) => box.run(["nft", rules])));
    const lossOn = ({ name }) =>
      `chain ${name} { type filter hook ingress device ${name} priority 0; numgen random mod 100 < 5 drop; };`;
    for (const box of this.bed.boxes)
      await box.run(["nft", `table netdev loss { ${box.layout.ends.map(lossOn).join(" ")} }`]);
    for (let done = 0; done < count; done++) {
      await sleep(this.random() * 1000);
      const router = this.pick(this.routers);
      const { pid } = await router.status(this.pick([...PROTOCOLS, "switch"])).catch(() => ({}));
      if (pid) process.kill(pid, this.pick(["SIGKILL", "SIGUSR2"]));
      if (this.random() < 0.4) await this.setLink(router.box, this.pick(router.box.layout.ends), this.random() < 0.6);
    }
    await nft("delete table netdev loss");
    for (const box of this.bed.boxes) for (const end of box.layout.ends) await this.setLink(box, end, true);
    await this.converged();
    await Promise.all(Object.values(await this.traffic()).map((traffic) => traffic.stop()));
  }

  /** The memory and descriptors of each process that no gentle restart touches. */
  async resources() {
    const pids = this.routers.flatMap((router) =>
      ["supervisor", "switch", ...(router.box.name === "y" ? PROTOCOLS : [])].map(async (name) => {
        const pid = name === "supervisor" ? router.process.pid : (await router.status(name)).pid;
        const descriptors = readdirSync(`/proc/${pid}/fd`).length;
        return {
          process: `${router.box.name} ${name}`,
          megabytes: Math.round(residentBytes([pid]) / 1e6),
          descriptors,
        };
      }),
    );
    return Promise.all(pids);
  }

  private pick(items) {
    return items[Math.floor(this.random() * items.length)];
  }

  private setLink(box, { name, address6 }, up: boolean) {
    return box.ip(`link set ${name} ${up ? "up" : "down"}`, ...(up ? [`addr replace ${address6}/64 dev ${name}`] : []));
  }

  /** One in five is killed again at some moment of its restart. */
  private async restart(router: Hitless, daemon: string) {
    const strike = async (signal: string) => {
      const { pid } = await router.status(daemon);
      process.kill(pid, signal);
      await until(`${daemon} to start again`, async () => (await router.status(daemon)).pid !== pid);
    };
    await strike(this.pick(["SIGKILL", "SIGUSR2"]));
    if (this.random() < 0.2) await strike("SIGKILL");
    await router.restarted(daemon);
    const isHelped = async (other: Hitless) =>
      (await other.show(daemon, "restart")).helping.some(({ id }) => id === router.box.address);
    await until(
      `the help for ${daemon} to end`,
      async () => !(await Promise.all(this.routers.map(isHelped))).includes(true),
    );
  }

  /** Labelled by LDP, plain by OSPF, IPv6 by IS-IS, and labelled through the tunnel. */
  private async traffic() {
    const stream = (family: 4 | 6, target?: string) => this.bed.traffic("a", "b", family, target, PACKETS_PER_SECOND);
    const b = this.bed.box("b").layout.ends[0].address;
    return {
      ldp: await stream(4),
      ospf: await stream(4, b),
      isis: await stream(6),
      rsvp: await stream(4, "192.0.2.9"),
    };
  }

  /** Throws until every daemon is at rest. */
  private async tables() {
    const read = async (router: Hitless) => {
      for (const daemon of PROTOCOLS) {
        const { state, helping } = await router.show(daemon, "restart");
        assert.deepEqual([router.box.name, daemon, state, helping], [router.box.name, daemon, "idle", []]);
        assert.equal(await router.metric(daemon, "fib_stale_entries"), 0);
      }
      const routes = await router.box.run(["sh", "-c", "ip -o -N route; ip -o -N -6 route show proto 187"]);
      return [router.box.name, routes.split("\n").sort()];
    };
    assert.equal((await this.routers[0].show("rsvp", "sessions"))[0].state, "up");
    return Object.fromEntries(await Promise.all(this.routers.map(read)));
  }

  private converged() {
    return until("the right tables", async () => !assert.deepEqual(await this.tables(), this.rightTables), 400);
  }
}
