/** A tunnel through real daemons on a real data plane, while they are restarted and killed. */
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { isisSection } from "./isis-config.ts";
import { ospfSection } from "./ospf-config.ts";
import { Hitless } from "./routers.ts";
import { DETOUR_TUNNEL, rsvpSection } from "./rsvp-config.ts";
import { finish, Testbed, until } from "./testbed.ts";

/** Only the tunnel leads from a to d's second address, so a packet that leaves the tunnel early is lost. */
const TARGET = "192.0.2.4";
export const TUNNEL = { ...DETOUR_TUNNEL, prefixes: [`${TARGET}/32`] };

const IGPS = {
  ospf: (layout) => ospfSection(layout, { "lsa-interval": 1, each: { "dead-interval": 40 } }),
  isis: (layout) => isisSection(layout, { each: { "hello-multiplier": 40 } }),
};

type Igp = keyof typeof IGPS | undefined;

export class TunnelLab {
  routers: Record<string, Hitless>;

  constructor(
    readonly bed: Testbed,
    private readonly dataplane: string,
    private readonly igp: Igp,
  ) {
    this.routers = Object.fromEntries(bed.boxes.map((box) => [box.name, new Hitless(box, {})]));
    for (const name of Object.keys(this.routers)) this.configure(name, name === "a" ? { tunnels: [TUNNEL] } : {});
  }

  /** With an IGP, each router has a supervisor. Without, it has static routes and rsvpd alone. */
  static async start(context, dataplane: string, igp?: Igp) {
    const lab = new TunnelLab(await Testbed.build("a-b b-c c-d a-d b-c", context), dataplane, igp);
    await lab.bed.box("d").ip(`addr add ${TARGET}/32 dev lo`);
    for (const [name, via] of igp
      ? []
      : [
          ["b", "10.0.2.2"],
          ["c", "10.0.3.2"],
        ])
      await lab.bed.box(name).ip(`route add 10.255.0.4/32 via ${via}`);
    for (const router of Object.values(lab.routers)) router.start(igp ? "hitless" : "hitless-rsvpd");
    await lab.settled();
    return lab;
  }

  configure(name: string, keys: object) {
    const router = this.routers[name];
    router.configure({
      mpls: { dataplane: this.dataplane },
      rsvp: rsvpSection(router.box.layout, { "hello-interval": 1.5, ...keys }),
      ...(this.igp && { [this.igp]: IGPS[this.igp](router.box.layout) }),
    });
  }

  /** Every router's LSPs and their labels, once all are up and confirmed and every Hello session is up. */
  settled() {
    return until(
      "the tunnel to settle",
      async () => {
        const lsps = [];
        for (const router of Object.values(this.routers)) {
          const [sessions, neighbors] = [await router.show("rsvp", "sessions"), await router.show("rsvp", "neighbors")];
          const ready =
            sessions.length === 1 &&
            neighbors.length > 0 &&
            [...sessions, ...neighbors].every((row) => row.state === "up" && !row.stale && !row.helping);
          if (!ready || (await router.status("rsvp")).restarting) return undefined;
          const [{ tunnelId, lspId, inLabel, outLabel, nextHop }] = sessions;
          lsps.push({ tunnelId, lspId, inLabel, outLabel, nextHop });
        }
        return lsps;
      },
      200,
    );
  }

  /** Under user-mode Linux, a thousand packets a second would leave the daemons little time. */
  traffic() {
    return this.bed.traffic("a", "d", 4, TARGET, this.dataplane === "kernel" ? 100 : 1000);
  }

  /** Signals these daemons of these routers at one moment, and waits until each has restarted gracefully. */
  async restart(names: string, signal: string, { daemons = ["rsvp"], forgetting = false } = {}) {
    const victims = [...names].flatMap((name) => daemons.map((daemon) => ({ router: this.routers[name], daemon })));
    const pids = await Promise.all(victims.map(async ({ router, daemon }) => (await router.status(daemon)).pid));
    if (this.igp) for (const pid of pids) process.kill(pid, signal);
    else await Promise.all(victims.map(({ router }) => router.signal(signal)));
    for (const { router } of victims) {
      if (forgetting) rmSync(join(router.box.directory, "state"), { recursive: true, force: true });
      if (!this.igp) router.start("hitless-rsvpd");
    }
    for (const [index, { router, daemon }] of victims.entries()) {
      await until(`${daemon} to start again`, async () => (await router.status(daemon)).pid !== pids[index]);
      assert.equal((await router.restarted(daemon)).last?.outcome, "completed", `${signal} to ${daemon} on ${names}`);
    }
  }

  /** Runs these restarts under traffic. None may lose a packet, change a label or a route, or cause a PathTear. */
  async survives(restarts: [names: string, signal: string, options?: object][]) {
    const [before, traffic] = [await this.settled(), await this.traffic()];
    const count = (router: Hitless) =>
      Promise.all([
        router.metric("rsvp", "fib_writes_total"),
        router.metric("rsvp", "packets_received_total", { type: "path-tear" }),
      ]);
    const counts = async () =>
      Object.fromEntries(
        await Promise.all(Object.entries(this.routers).map(async ([name, router]) => [name, await count(router)])),
      );
    for (const [names, signal, options] of restarts) {
      const expected = { ...(await counts()), ...Object.fromEntries([...names].map((name) => [name, [0, 0]])) };
      await this.restart(names, signal, options);
      assert.deepEqual(await this.settled(), before, `labels after ${signal} to ${names}`);
      assert.deepEqual(await counts(), expected, `writes and tears after ${signal} to ${names}`);
    }
    assert.equal((await finish(traffic, 500)).lost, 0);
  }
}

const EACH_ROLE = ["a", "b", "d", "bc"].flatMap((names) => [
  [names, "SIGUSR2"],
  [names, "SIGKILL"],
]);

async function kernelLab(context, igp?: Igp) {
  const lab = await TunnelLab.start(context, "kernel", igp);
  const [, transit] = await lab.settled();
  assert.match(
    await lab.bed.box("b").run(["ip", "-M", "route"]),
    new RegExp(`^${transit.inLabel} as to ${transit.outLabel} via inet 10.0.2.2`),
  );
  return lab;
}

/** A process takes seconds to start there, so the ingress and the egress, which are not neighbors, go together. */
export async function onTheKernel(context) {
  const lab = await kernelLab(context);
  await lab.survives([
    ["ad", "SIGKILL", { forgetting: true }],
    ["b", "SIGUSR2"],
    ["bc", "SIGKILL", { forgetting: true }],
  ]);
}

export const EVERY_RESTART = [
  ...EACH_ROLE,
  ["b", "SIGKILL", { daemons: ["rsvp", "ospf"] }],
  ["a", "SIGUSR2", { daemons: ["rsvp", "ospf"] }],
];

/** The restarts that `onTheKernel` leaves out. */
export async function supervisedOnTheKernel(context) {
  const lab = await kernelLab(context, "ospf");
  await lab.survives([
    ["ad", "SIGUSR2"],
    ["b", "SIGKILL", { daemons: ["rsvp", "ospf"] }],
    ["bc", "SIGUSR2"],
    ["a", "SIGUSR2", { daemons: ["rsvp", "ospf"] }],
  ]);
}
