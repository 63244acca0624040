/** Our router x between FRR routers, which cannot help it restart. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { ldpSection } from "./ldp-config.ts";
import { frrLdp, routeChain, settledLabels } from "./ldp-stories.ts";
import { Frr, Hitless } from "./routers.ts";
import { type Box, Testbed, until } from "./testbed.ts";

export const NON_STOP = { "non-stop": true, "hold-time": 15, "end-of-lib-timeout": 1 };

/** We open the connection with a, which is signed, and b opens the other. Bridges keep their links up if we move. */
export async function betweenFrrs(context, common = {}) {
  const bed = await Testbed.build("a+x x+b", context);
  await routeChain(bed);
  const peers = await Promise.all(
    Object.entries({ a: " neighbor 10.255.0.2 password sesame", b: "" }).map(([name, router]) =>
      new Frr(bed.box(name), { ldpd: frrLdp(bed.box(name), { router }) }).start(),
    ),
  );
  const keys = { ...NON_STOP, neighbors: [{ id: "10.255.0.1", password: "sesame" }] };
  const sections = { ldp: ldpSection(bed.box("x").layout, keys), ...common };
  const x = new Hitless(bed.box("x"), sections).start();
  await settledLabels([x]);
  return { bed, x, peers, sections };
}

/** Gives a check that since this call no connection has begun or ended, on the wire or in FRR's own count. */
export async function watchSessions(peers: Frr[]) {
  const filter = "tcp port 646 and tcp[tcpflags] & (tcp-syn|tcp-fin|tcp-rst) != 0";
  const captures = await Promise.all(peers.map(({ box }) => box.capture(box.layout.ends[0].name, filter)));
  const began = performance.now();
  return async () => {
    for (const [index, frr] of peers.entries()) {
      const elapsed = Math.floor((performance.now() - began) / 1000);
      const [{ state, upTime }] = JSON.parse(await frr.vtysh("show mpls ldp neighbor json")).neighbors;
      const uptime = upTime.split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
      assert.deepEqual([state, uptime >= elapsed - 1], ["OPERATIONAL", true], `up for ${upTime} of ${elapsed} s`);
      assert.deepEqual(await frr.box.dissect(await captures[index].stop(), "tcp", "ip.src", "tcp.flags"), []);
    }
  };
}

/**
 * Until stopped, and for at most 20 minutes, routes come and go in a box. Gives those that are there at the end. For
 * FRR 8.4 no prefix may return: if it comes and goes again before our release, FRR advertises it with no route.
 */
export function churnRoutes(box: Box, via: string, { returning = false } = {}) {
  const present = new Map<number, string>();
  let serial = 0;
  const ip = box.spawn(["ip", "-force", "-batch", "-"]);
  let isOver = false;
  const running = (async () => {
    for (let round = 0; round < 40_000 && !isOver && !box.bed.closed; round++) {
      for (let count = 0; count < 5; count++) {
        const slot = Math.floor(Math.random() * 200);
        const host = returning ? slot : serial++;
        const prefix = present.get(slot) ?? `172.${16 + (host >> 16)}.${(host >> 8) & 255}.${host & 255}/32`;
        const verb = present.delete(slot) ? "del" : present.set(slot, prefix) && "add";
        ip.stdin.write(`route ${verb} ${prefix} via ${via} proto 99 metric 110\n`);
      }
      await sleep(30);
    }
    ip.stdin.end();
  })();
  ip.stdin.on("error", () => {});
  return async () => {
    isOver = true;
    await running;
    return [...present.values()].sort();
  };
}

/** Waits until each side holds exactly the labels that the other has for its prefixes. Gives our prefixes. */
export function agreement(x: Hitless, peers: Frr[]) {
  const number = (label: string) => ({ "imp-null": 3, "exp-null": 0 })[label] ?? Number(label);
  const listed = (pairs) => [...new Set(pairs.map(([prefix, label]) => `${prefix} ${label}`))].sort();
  return until("both sides to agree", async () => {
    const ours = await x.show("ldp", "bindings");
    const given = ours.filter(({ localLabel }) => localLabel !== null);
    for (const frr of peers) {
      const theirs = JSON.parse(await frr.vtysh("show mpls ldp binding json")).bindings;
      const routes = await frr.box.routes();
      // FRR goes on showing a label of its own after it has withdrawn it.
      const isShown = (row, name: string) =>
        row[name] !== "-" && (name === "remoteLabel" || row.prefix.startsWith("10.") || row.prefix in routes);
      const column = (name: string) =>
        listed(theirs.filter((row) => isShown(row, name)).map((row) => [row.prefix, number(row[name])]));
      const taken = ours.flatMap(({ prefix, remote }) =>
        remote.filter(({ peer }) => peer === frr.box.address).map(({ label }) => [prefix, label]),
      );
      assert.deepEqual(column("remoteLabel"), listed(given.map(({ prefix, localLabel }) => [prefix, localLabel])));
      assert.deepEqual(listed(taken), column("localLabel"));
    }
    return given.map(({ prefix }) => prefix);
  });
}
