import { printable } from "../../lib/daemon/text.ts";
import type { Risk } from "../../lib/grace/avoidance/planner.ts";
import { layOut, type Point } from "./layout.ts";
import { routersIn } from "./map.ts";
import { joins, loopThrough, type Outcome, type Pair, type Study } from "./study.ts";

const FILLS = ["#b7e4c7", "#ffe08a", "#ffb199"] as const;
const [NEUTRAL, HOPELESS] = ["#eef1f5", "#c9ccd1"];
const INKS = { route: "#5b6470", loop: "#d62828", patch: "#1d5fd6" } as const;
const [MARGIN, HEADER, FOOTER, LEAST_WIDTH] = [40, 70, 80, 720];

const escaped = (text: string): string =>
  printable(text).replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`);

const round = (value: number): number => Math.round(value * 10) / 10;

const text = ({ x, y }: Point, words: string, style = ""): string =>
  `<text x="${round(x)}" y="${round(y)}" ${style}>${escaped(words)}</text>`;

const line = (a: Point, b: Point, style: string): string =>
  `<line x1="${round(a.x)}" y1="${round(a.y)}" x2="${round(b.x)}" y2="${round(b.y)}" ${style}/>`;

const arrowStyle = (kind: keyof typeof INKS): string =>
  `stroke="${INKS[kind]}" stroke-width="${kind === "route" ? 1.5 : 3}" marker-end="url(#${kind})"`;

/** The point that is `along` the way from a to b, and `aside` to its right. */
function between(a: Point, b: Point, along: number, aside: number): Point {
  const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
  const [dx, dy] = [(b.x - a.x) / length, (b.y - a.y) / length];
  const distance = along < 0 ? length + along : along;
  return { x: a.x + dx * distance - dy * aside, y: a.y + dy * distance + dx * aside };
}

const distance = (a: Point, b: Point): number => Math.hypot(b.x - a.x, b.y - a.y);

function legend(top: number): string[] {
  const swatches = [
    ...FILLS.map((fill, index) => [fill, ["arrives", "1 rerouting away", "2 or more"][index]]),
    [HOPELESS, "cannot arrive"],
  ];
  const strokes = [
    [arrowStyle("route"), "next hop"],
    [arrowStyle("loop"), "loop"],
    [arrowStyle("patch"), "patch and step"],
    ['stroke="#d62828" stroke-dasharray="5 5"', "failed link"],
  ];
  const column = (index: number): number => MARGIN + index * 165;
  return [
    ...swatches.map(
      ([fill, words = ""], index) =>
        `<circle cx="${column(index) + 15}" cy="${top}" r="8" fill="${fill}" stroke="#5b6470"/>${text({ x: column(index) + 38, y: top + 4 }, words)}`,
    ),
    ...strokes.map(
      ([style = "", words = ""], index) =>
        line({ x: column(index), y: top + 28 }, { x: column(index) + 30, y: top + 28 }, style) +
        text({ x: column(index) + 38, y: top + 32 }, words),
    ),
  ];
}

/** The network, and for one destination at risk its loop, colors and patches. */
export function picture(
  study: Study,
  failed: readonly Pair[],
  outcome: Outcome,
  risk: Risk<string> | undefined,
): string {
  const routers = routersIn(study.map);
  const radius = Math.max(20, ...routers.map((name) => name.length * 3.8 + 5));
  const layout = layOut(routers, study.links(), radius);
  const extent = (axis: "x" | "y"): number =>
    Math.max(...[...layout.values()].map((point) => point[axis])) + 2 * radius;
  const [width, height] = [Math.max(extent("x") + 2 * MARGIN, LEAST_WIDTH), extent("y") + HEADER + FOOTER + 30];
  const at = (name: string): Point => ({
    x: (layout.get(name)?.x ?? 0) + (width - extent("x")) / 2 + radius,
    y: (layout.get(name)?.y ?? 0) + HEADER + radius + 15,
  });
  const arrow = (from: string, to: string, kind: keyof typeof INKS): string =>
    line(between(at(from), at(to), radius, 6), between(at(from), at(to), -radius - 3, 6), arrowStyle(kind));
  const halo = 'text-anchor="middle" stroke="#fff" stroke-width="4" paint-order="stroke"';

  const links = study.links().map((pair) => {
    const [a, b] = [at(pair[0]), at(pair[1])];
    const isDown = failed.some(([from, to]) => joins({ from, to, cost: 0 }, pair));
    const costs = [...new Set(study.map.arcs.filter((arc) => joins(arc, pair)).map(({ cost }) => cost))].join(" / ");
    const label =
      routers.length <= 40
        ? text(between(a, b, distance(a, b) / 2, 0), costs, `${halo} dy="4" font-size="11" fill="#6b7280"`)
        : "";
    return [
      line(a, b, isDown ? 'stroke="#d62828" stroke-dasharray="5 5"' : 'stroke="#d5d9df" stroke-width="2"'),
      label,
    ];
  });
  const loop = (risk && loopThrough(outcome.network.router(study.restarting), risk)) ?? [];
  const routes = outcome.network.routers.flatMap((router) =>
    (risk?.forwarding.nextFrom(router) ?? []).map(({ node: next }) =>
      arrow(
        router.node,
        next,
        loop.includes(router.node) && loop[loop.indexOf(router.node) + 1] === next ? "loop" : "route",
      ),
    ),
  );
  const patches = (risk?.patches ?? []).flatMap(({ router, via, step }) => [
    arrow(router, via, "patch"),
    text(
      between(at(router), at(via), distance(at(router), at(via)) / 2, 22),
      `s${step}`,
      `${halo} dy="4" font-weight="bold" fill="${INKS.patch}"`,
    ),
  ]);
  const nodes = routers.map((name) => {
    const router = outcome.network.router(name);
    const color = router && risk?.colors.get(router)?.reroutings.size;
    const fill = color === undefined ? (risk ? HOPELESS : NEUTRAL) : FILLS[Math.min(color, FILLS.length - 1)];
    const role =
      (name === study.restarting && "frozen") || (router && risk?.forwarding.isExit(router) && "destination");
    const { x, y } = at(name);
    const circle = `<circle cx="${round(x)}" cy="${round(y)}" r="${radius}" fill="${fill}" stroke="#1f2937" stroke-width="${role ? 3 : 1}"/>`;
    return (
      circle +
      text({ x, y: y + 4 }, name, 'text-anchor="middle" font-weight="bold"') +
      (role ? text({ x, y: y - radius - 7 }, role, `${halo} font-style="italic"`) : "")
    );
  });
  const markers = Object.entries(INKS).map(
    ([kind, ink]) =>
      `<marker id="${kind}" viewBox="0 0 10 10" refX="8" refY="5" markerUnits="userSpaceOnUse" markerWidth="11" markerHeight="11" orient="auto"><path d="M0 0L10 5L0 10z" fill="${ink}"/></marker>`,
  );
  const failures =
    failed.length > 0 ? `, and ${failed.map((pair) => pair.join("–")).join(", ")} fails: ${outcome.verdict}` : "";
  const title = `${study.restarting} restarts${failures}`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${round(width)}" height="${round(height)}" viewBox="0 0 ${round(width)} ${round(height)}" font-family="sans-serif" font-size="13">`,
    `<title>${escaped(title)}</title>`,
    `<defs>${markers.join("")}</defs><rect width="100%" height="100%" fill="#fff"/>`,
    text({ x: MARGIN, y: 30 }, title, 'font-size="17" font-weight="bold"'),
    text({ x: MARGIN, y: 52 }, risk ? `Traffic for ${risk.destinations[0]}` : "No destination is at risk."),
    ...links.map(([stroke]) => stroke),
    ...routes,
    ...patches,
    ...links.map(([, label]) => label),
    ...nodes,
    ...legend(height - FOOTER + 25),
    "</svg>\n",
  ].join("\n");
}
