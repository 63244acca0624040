import { execFile } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { picture } from "../../cli/plan/picture.ts";
import { Study } from "../../cli/plan/study.ts";
import { readDocument, readPiece, splitDocument } from "../../lib/grace/avoidance/messages.ts";
import { programPath } from "../../lib/io/package.ts";
import { parsePrefix } from "../../lib/net/prefix.ts";
import { seededRandom } from "../../lib/sim/random.ts";
import { randomLayout } from "../support/graphs.ts";
import { layOut } from "../support/layout.ts";
import { mapOfLinks, readLinks, TOPOLOGIES } from "../support/maps.ts";
import { testWith } from "../support/needs.ts";
import { withSeeds } from "../support/simulate.ts";

const plan = (...args: string[]) =>
  promisify(execFile)(process.execPath, [programPath("hitless"), "plan", "conf/labs/loop.yaml", ...args]).catch(
    (error) => error,
  );

test("the paper's example has the paper's loop, colors and patches", async () => {
  const directory = mkdtempSync(join(tmpdir(), "hitless-plan-"));
  const { stdout } = await plan("--restart", "C", "--fail", "D,F", "--json", "--svg", join(directory, "plan.svg"));
  const patches = [
    { router: "A", via: "E" },
    { router: "B", via: "A" },
  ];
  const { verdict, destinations } = JSON.parse(stdout);
  expect([verdict, destinations.map(({ destination }) => destination).sort()]).toEqual(["patched", ["F", "G"]]);
  expect(destinations.find(({ destination }) => destination === "F")).toMatchObject({
    patches,
    loop: ["C", "D", "B", "C"],
    colors: { E: 0, F: 0, G: 0, A: 1, B: 2, C: 2, D: 2 },
  });
  expect(readFileSync(join(directory, "plan.svg"), "utf8")).toMatch(/>s1<[\s\S]*>s2</);
  rmSync(directory, { recursive: true });
});

test("plan sums up every single failure, and names what it does not know", async () => {
  const [all, router, link, usage] = await Promise.all([
    plan("--restart", "C", "--json"),
    plan("--restart", "Q"),
    plan("--restart", "C", "--fail", "A,F"),
    plan("--fail", "A,B"),
  ]);
  const { safe, patched, fallback, failures } = JSON.parse(all.stdout);
  expect([safe + patched + fallback, failures.length, patched > 0]).toEqual([10, 10, true]);
  expect(router).toMatchObject({ code: 1, stderr: expect.stringContaining('no router "Q"') });
  expect(link).toMatchObject({ code: 1, stderr: expect.stringContaining('no link between "A" and "F"') });
  expect(usage.code).toBe(2);
});

test("a name stays text in the picture", () => {
  const study = new Study(mapOfLinks([{ between: ["<script>", "b"], cost: 1 }]), "<script>");
  expect(picture(study, [], study.fail([]), undefined)).not.toContain("<script>");
});

/** Forwarding tables by Bellman and Ford, with none of the product's code. */
function nextHops(arcs, exits) {
  const distance = new Map(exits.map(({ router, cost }) => [router, cost]));
  for (let changed = true; changed; ) {
    changed = false;
    for (const { from, to, cost } of arcs) {
      if (!(distance.get(to) + cost < (distance.get(from) ?? Infinity))) continue;
      distance.set(from, distance.get(to) + cost);
      changed = true;
    }
  }
  const next = new Map([...distance.keys()].map((router) => [router, []]));
  for (const { from, to, cost } of arcs)
    if (distance.has(to) && distance.get(to) + cost === distance.get(from)) next.get(from).push(to);
  return next;
}

/** Each router's worst fate: 0 arrives, 1 is dropped, 2 loops. */
function fates(next, exits) {
  const known = new Map(exits.map(({ router }) => [router, 0]));
  const visit = (router) => {
    if (known.has(router)) return known.get(router);
    known.set(router, 2);
    const hops = next.get(router) ?? [];
    known.set(router, hops.length > 0 ? Math.max(...hops.map(visit)) : 1);
    return known.get(router);
  };
  return visit;
}

/** Judges a plan by following tables: after each patch, at the end, and after each removal. Gives the verdict. */
function check(map, frozen: string, failed, { minimal = false, sample = map.destinations } = {}) {
  const { verdict, risks } = new Study(map, frozen).fail(failed);
  const isDown = ({ from, to }) => failed.some(([a, b]) => (from === a && to === b) || (from === b && to === a));
  const arcs = map.arcs.filter((arc) => !isDown(arc));
  const around = arcs.filter(({ from, to }) => from !== frozen && to !== frozen);
  const routers = [...new Set(arcs.map(({ from }) => from))];
  const informed = nextHops(
    around,
    failed.flat().map((router) => ({ router, cost: 0 })),
  );
  for (const { name, exits } of sample) {
    const own = risks.filter(({ destinations }) => destinations.includes(name));
    const shortest = nextHops(arcs, exits);
    const frozenHops = (nextHops(map.arcs, exits).get(frozen) ?? []).map((to) =>
      isDown({ from: frozen, to }) ? "nowhere" : to,
    );
    // Under standard restart too, only the routers that hear of a failure can route around it.
    const required = [
      ...nextHops(
        around,
        exits.filter(({ router }) => router !== frozen),
      ).keys(),
    ].filter((router) => informed.has(router));
    const withPatches = (patches, hops = frozenHops) =>
      fates(new Map([...shortest, [frozen, hops], ...patches.map(({ router, via }) => [router, [via]])]), exits);
    // No database tells a link that is down from one that has only lost its adjacency, and still carries packets.
    const ifStillCarrying = nextHops(map.arcs, exits).get(frozen) ?? [];
    const works = (patches) =>
      ((fate) => required.every((router) => fate(router) === 0) && routers.every((router) => fate(router) < 2))(
        withPatches(patches),
      ) && withPatches(patches, ifStillCarrying)(frozen) < 2;
    if (own.some(({ patches }) => !patches)) {
      if (works([])) throw new Error(`${name} needs no fallback`);
      continue;
    }
    const patches = own.flatMap((risk) => risk.patches);
    if (!works(patches)) throw new Error(`${name} is not mended by ${JSON.stringify(patches)}`);
    for (const [index, { router }] of patches.entries()) {
      if (withPatches(patches.slice(0, index + 1))(router) !== 0)
        throw new Error(`${name}: the patch at ${router} comes too early`);
      if (routers.map(withPatches(patches.slice(0, index + 1), shortest.get(frozen))).includes(2))
        throw new Error(`${name}: a removal loops`);
    }
    const choices = arcs
      .filter(({ from }) => from !== frozen && (map.capable?.includes(from) ?? true))
      .map(({ from, to }) => ({ router: from, via: to }));
    const smallerWorks = (chosen, start: number) =>
      works(chosen) ||
      (chosen.length < patches.length - 1 &&
        choices.some((patch, index) => index >= start && smallerWorks([...chosen, patch], index + 1)));
    if (minimal && patches.length > 0 && smallerWorks([], 0))
      throw new Error(`${name} can do with fewer patches than ${JSON.stringify(patches)}`);
  }
  return verdict;
}

test("on small graphs, with equal costs, anycast and mixed capability, patches mend, are ordered, and are the fewest", () => {
  const verdicts = { safe: 0, patched: 0, fallback: 0 };
  withSeeds(3000, (seed) => {
    const random = seededRandom(seed);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const links = layOut(randomLayout(random, 4 + (seed % 6), { lans: false })).links.map(([a, b]) => ({
      between: [a.router, b.router],
      cost: a.cost,
      reverseCost: b.cost,
    }));
    const map = mapOfLinks(links);
    const names = map.destinations.map(({ name }) => name);
    const frozen = pick(names);
    const isNear = (name: string) => name === frozen || map.arcs.some(({ from, to }) => from === frozen && to === name);
    map.capable = names.filter((name) => isNear(name) || random() < 0.8);
    map.destinations.push({
      name: "anycast",
      exits: [...new Set([pick(names), pick(names)])].map((router) => ({ router, cost: 0 })),
    });
    verdicts[
      check(
        map,
        frozen,
        Array.from({ length: 1 + (seed % 2) }, () => pick(links).between),
        { minimal: true },
      )
    ]++;
  });
  for (const count of Object.values(verdicts)) expect(count).toBeGreaterThan(100);
});

testWith("shared")("on the measured networks, patches mend and are ordered", () => {
  const verdicts = new Set();
  for (const file of readdirSync(TOPOLOGIES).filter((name) => /\.(graph|gml)$/.test(name))) {
    const links = readLinks(file);
    const map = mapOfLinks(links);
    withSeeds(12, (seed) => {
      const random = seededRandom(seed);
      const pick = (items) => items[Math.floor(random() * items.length)];
      // A failure next to the restarting router is the one that is likely to matter.
      const { between } = pick(links);
      const frozen = pick(links.filter((link) => link.between.includes(between[0]))).between[seed % 2];
      const atRisk = new Study(map, frozen)
        .fail([between])
        .risks.flatMap(({ destinations }) => destinations)
        .slice(0, 4);
      verdicts.add(
        check(map, frozen, [between], {
          sample: map.destinations.filter(
            ({ name }) => atRisk.includes(name) || random() < 4 / map.destinations.length,
          ),
        }),
      );
    });
  }
  expect(verdicts.size).toBe(3);
});

test("a document survives being cut into pieces, and no piece makes the reader throw", () => {
  const notice = {
    period: 120,
    uncovered: undefined,
    neighbors: [{ router: "10.0.0.1", links: 2 }],
    routes: [{ hops: ["10.0.0.1"], prefixes: ["0.0.0.0/0", "10.1.0.0/17", "2001:db8::/33"].map(parsePrefix) }],
  };
  const pieces = splitDocument("notice", 7, notice, 32).map(readPiece);
  expect(pieces.length).toBeGreaterThan(2);
  expect(readDocument("notice", pieces.map(({ data }) => data).join(""))).toEqual(notice);
  const octets = fc.array(fc.oneof(fc.nat(255), fc.nat(2))).map((values) => String.fromCharCode(...values));
  const read = (text: string) => [
    readPiece(`hl\x01${text}`),
    ...["notice", "statement", "objection"].map((kind) => readDocument(kind, text)),
  ];
  fc.assert(
    fc.property(octets, (text) => void expect(() => read(text)).not.toThrow()),
    { seed: 5, numRuns: 1000 },
  );
});
