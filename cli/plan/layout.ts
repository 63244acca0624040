import {
  forceCollide,
  forceLink,
  forceManyBody,
  forceSimulation,
  forceX,
  forceY,
  type SimulationNodeDatum,
} from "d3-force";
import type { Pair } from "./study.ts";

export interface Point {
  readonly x: number;
  readonly y: number;
}

const TICKS = 500;
/** Divided among the routers, so that a small network gets many attempts and a large one a single one. */
const EFFORT = 120;

function settle(routers: readonly string[], links: readonly Pair[], radius: number): Map<string, Point> {
  const nodes: (SimulationNodeDatum & { name: string })[] = routers.map((name) => ({ name }));
  const springs = forceLink<(typeof nodes)[number], { source: string; target: string }>(
    links.map(([source, target]) => ({ source, target })),
  );
  forceSimulation(nodes)
    .alphaDecay(0.012)
    .force("links", springs.id(({ name }) => name).distance(radius * 4))
    .force("repulsion", forceManyBody().strength(-60 * radius))
    .force("overlap", forceCollide(radius * 1.8))
    .force("x", forceX().strength(0.04))
    .force("y", forceY().strength(0.07))
    .stop()
    .tick(TICKS);
  const [left, top] = [Math.min(...nodes.map(({ x = 0 }) => x)), Math.min(...nodes.map(({ y = 0 }) => y))];
  return new Map(nodes.map(({ name, x = 0, y = 0 }) => [name, { x: x - left, y: y - top }]));
}

function crossings(points: Map<string, Point>, links: readonly Pair[]): number {
  const segments = links.map((pair) => pair.map((name) => points.get(name)) as [Point, Point]);
  const side = ([a, b]: [Point, Point], point: Point): number =>
    (b.x - a.x) * (point.y - a.y) - (b.y - a.y) * (point.x - a.x);
  const separates = (line: [Point, Point], [a, b]: [Point, Point]): boolean => side(line, a) * side(line, b) < 0;
  return segments.reduce(
    (sum, one) => sum + segments.filter((other) => separates(one, other) && separates(other, one)).length,
    0,
  );
}

/** Places the routers, from the origin down and to the right. The same network always comes out the same. */
export function layOut(routers: readonly string[], links: readonly Pair[], radius: number): Map<string, Point> {
  const starts = routers
    .slice(0, Math.ceil(EFFORT / routers.length))
    .map((_, first) => [...routers.slice(first), ...routers.slice(0, first)]);
  const attempts = starts.map((order) => settle(order, links, radius));
  return attempts.reduce((best, attempt) => (crossings(attempt, links) < crossings(best, links) ? attempt : best));
}
