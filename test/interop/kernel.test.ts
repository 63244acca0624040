/** The FIB writer, the route feed and the links, against the real kernel. */
import { Log } from "../../lib/daemon/log.ts";
import { KernelLinks } from "../../lib/fib/netlink/links.ts";
import { KernelRouteFeed } from "../../lib/fib/netlink/route-feed.ts";
import { KernelRouteTable } from "../../lib/fib/netlink/route-table.ts";
import { DISCARD, hopVia, nextHops } from "../../lib/fib/next-hops.ts";
import { FibWriter } from "../../lib/fib/writer.ts";
import { systemClock as clock } from "../../lib/io/clock.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { parsePrefix } from "../../lib/net/prefix.ts";
import { testWith } from "../support/needs.ts";
import { Testbed, until } from "../support/testbed.ts";

const test = testWith("namespaces", "iproute2");
const soon = { timeout: 10_000 };

const FAMILIES = {
  4: { prefix: (number: number) => `172.16.${number}.0/24`, gateways: ["10.0.1.2", "10.0.2.2", "10.0.1.3"] },
  6: { prefix: (number: number) => `2001:db8:${number}::/48`, gateways: ["fd00:1::2", "fd00:2::2", "fd00:1::3"] },
};

async function kernel(context, family: 4 | 6) {
  const bed = await Testbed.build("x-a x-a", context);
  const box = bed.box("x");
  const opened = [];
  context.onTestFinished(() => opened.map((resource) => resource.close()));
  const open = (make) => opened[opened.push(box.namespace.enter(make)) - 1];
  const warnings = [];
  const log = new Log(clock, (level, _fields, message) => level === "debug" || warnings.push(message));
  const links = open(() => new KernelLinks(clock));
  const { prefix, gateways } = FAMILIES[family];
  const via = (...numbers: number[]) =>
    nextHops(
      numbers.map((number) => hopVia(links.named(number === 1 ? "eth2" : "eth1"), parseAddress(gateways[number]))),
    );
  const newWriter = () =>
    open(
      () =>
        new FibWriter(
          { clock, log },
          new KernelRouteTable({ families: [family], table: 254, protocol: 188, metric: 110 }),
        ),
    );
  const set = (fib, routes: object) => {
    for (const [number, hops] of Object.entries(routes)) fib.set(parsePrefix(prefix(Number(number))), hops);
    return new Promise((settled) => fib.whenSettled(settled));
  };
  const retire = (resource) => opened.splice(opened.indexOf(resource), 1)[0].close();
  return {
    bed,
    box,
    links,
    warnings,
    prefix,
    gateways,
    via,
    newWriter,
    set,
    open,
    retire,
    routes: () => box.routes(family),
  };
}

for (const family of [4, 6] as const) {
  test(`IPv${family}: routes are adopted, replaced atomically, and swept`, async (context) => {
    const { expect } = context;
    const { bed, prefix, gateways, via, newWriter, set, retire, routes } = await kernel(context, family);
    const first = newWriter();
    await set(first, { 1: via(0), 2: via(0, 1), 3: DISCARD, 4: via(1) });
    expect(await routes()).toEqual({
      [prefix(1)]: gateways[0],
      [prefix(2)]: `${gateways[0]} ${gateways[1]}`,
      [prefix(3)]: "discard",
      [prefix(4)]: gateways[1],
    });
    retire(first);

    const changes = await bed.watchRoutes();
    const second = newWriter();
    await set(second, { 1: via(0), 2: via(1, 0), 3: DISCARD });
    expect(second.staleCount).toBe(1);
    await set(second, { 2: via(2, 1) });
    second.sweep();
    await expect
      .poll(() => changes.map((line) => line.split(" ").slice(1, 3).join(" ")), soon)
      .toEqual([`${prefix(2)} proto`, `Deleted ${prefix(4)}`]);
  });

  test(`IPv${family}: what is deleted, replaced or dropped in silence comes back, and others' routes stay`, async (context) => {
    const { expect } = context;
    const { box, prefix, gateways, via, newWriter, set, routes } = await kernel(context, family);
    await box.ip(
      `route add ${prefix(8)} via ${gateways[0]} metric 110`,
      `route add ${prefix(9)} via ${gateways[0]} proto 188 metric 20`,
    );
    box.sysctl("ipv6/conf/eth1/keep_addr_on_down", 1);
    const fib = newWriter();
    await set(fib, { 1: via(0), 2: via(0, 1) });
    const expected = await routes();
    const damages = [
      [`route del ${prefix(1)}`],
      [`route replace ${prefix(2)} via ${gateways[2]} proto 188 metric 110`],
      [`route replace ${prefix(1)} via ${gateways[2]} metric 110`],
    ];
    for (const commands of damages) {
      await box.ip(...commands);
      await expect.poll(routes, soon).toEqual(expected);
    }
    await set(fib, { 8: via(1) });
    await set(fib, { 8: via(2) });
    await set(fib, { 8: undefined });
    expect(await box.run(["ip", `-${family}`, "route", "show", prefix(8)])).toMatch(
      new RegExp(`^\\S+ via ${gateways[0]} dev eth1 metric 110[^\\n]*\\n$`),
    );

    await box.ip("link set eth1 down", "link set eth1 up");
    const { [prefix(9)]: _, ...ours } = expected;
    await expect.poll(routes, soon).toEqual(ours);
  });

  test(`IPv${family}: the feed passes over an ignored protocol, yet notices when that replaces a route`, async (context) => {
    const { box, prefix, gateways, open } = await kernel(context, family);
    const route = (number: number, protocol: number) => `${prefix(number)} via ${gateways[0]} proto ${protocol}`;
    await box.ip(`route add ${route(1, 3)}`, `route add ${route(2, 186)}`);
    const feed = open(() => new KernelRouteFeed(clock, { families: [family], table: 254, ignoredProtocols: [2, 186] }));
    const followed = () => [1, 2, 3, 4].filter((number) => feed.routesTo(parsePrefix(prefix(number))).length > 0);
    await box.ip(`route add ${route(3, 186)}`, `route add ${route(4, 3)}`);
    await context.expect.poll(followed, soon).toEqual([1, 4]);
    await box.ip(`route replace ${route(1, 186)}`);
    await context.expect.poll(followed, soon).toEqual([4]);
  });

  test(`IPv${family}: the feed follows others' routes, also those that a link takes along`, async (context) => {
    const { box, prefix, gateways, via, open } = await kernel(context, family);
    const feed = open(
      () => new KernelRouteFeed(clock, { families: [family], table: 254, accepts: ({ protocol }) => protocol === 3 }),
    );
    const hops = () => feed.routesTo(parsePrefix(prefix(1))).map((route) => route.nextHops);
    const steps = [
      [`route add ${prefix(1)} via ${gateways[0]} metric 9`, [via(0)]],
      [`route add ${prefix(1)} metric 5 nexthop via ${gateways[0]} nexthop via ${gateways[1]}`, [via(0, 1), via(0)]],
      [`route del ${prefix(1)} metric 5`, [via(0)]],
      ["link set eth1 down", []],
    ];
    for (const [command, expected] of steps) {
      await box.ip(command);
      await context.expect.poll(hops, soon).toEqual(expected);
    }
  });
}

test("one refused route of a batch is logged and retried, and the rest go in", async (context) => {
  const { expect } = context;
  const { box, links, warnings, via, newWriter, set, routes } = await kernel(context, 4);
  const unreachable = nextHops([{ ifindex: links.named("eth1").index, gateway: parseAddress("192.0.2.2") }]);
  await set(newWriter(), { 1: via(0), 2: unreachable, 3: via(0) });
  expect(Object.keys(await routes())).toEqual(["172.16.1.0/24", "172.16.3.0/24"]);
  expect(warnings).toEqual([
    expect.stringMatching(/Cannot write the route to 172.16.2.0\/24: the kernel says ENETUNREACH/),
  ]);
  await box.ip("addr add 192.0.2.1/24 dev eth1");
  await expect.poll(routes, soon).toHaveProperty(["172.16.2.0/24"]);
});

test("after the netlink socket overflows, everything is read again", async (context) => {
  const { box, via, newWriter, set, open } = await kernel(context, 4);
  const fib = newWriter();
  const feed = open(
    () => new KernelRouteFeed(clock, { families: [4], table: 254, accepts: ({ protocol }) => protocol === 4 }),
  );
  await set(fib, { 1: via(0) });
  // One turn of the event loop writes it all, so no reader can keep up, and the deletion comes last.
  const flood = open(() => new KernelRouteTable({ families: [4], table: 254, protocol: 4, metric: 1 }));
  const vandal = open(() => new KernelRouteTable({ families: [4], table: 254, protocol: 188, metric: 110 }));
  for (let batch = 0; batch < 200; batch++)
    flood.write(
      Array.from({ length: 100 }, (_, host) => ({ key: parsePrefix(`100.64.${batch}.${host}/32`), value: DISCARD })),
    );
  vandal.write([{ key: parsePrefix("172.16.1.0/24") }]);
  await until(
    "the repair",
    async () => (await box.run(["ip", "route", "show", "172.16.1.0/24"])).includes("10.0.1.2"),
    10,
  );
  await context.expect.poll(() => [...feed.prefixes()].length, soon).toBe(20_000);
});
