/** The measured networks in ../shared/topologies. */
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { mapOfTopology } from "../../cli/plan/map.ts";
import { packageRoot } from "../../lib/io/package.ts";

export const TOPOLOGIES = resolve(packageRoot, "../shared/topologies");

/** Each link once, as in a topology file. A map without metrics gets cost 1. */
export function readLinks(file: string) {
  const text = readFileSync(join(TOPOLOGIES, file), "utf8");
  if (file.endsWith(".gml"))
    return [...text.matchAll(/source (\d+)\s+target (\d+)/g)].map(([, a, b]) => ({
      between: [`n${a}`, `n${b}`],
      cost: 1,
      reverseCost: 1,
    }));
  const arcs = text
    .split(/^EDGES.*\n.*\n/m)[1]
    .trim()
    .split("\n")
    .map((line) => line.split(" ").slice(1, 4).map(Number));
  const costs = new Map(arcs.map(([from, to, cost]) => [`${from} ${to}`, cost]));
  return arcs
    .filter(([from, to]) => from < to)
    .map(([from, to, cost]) => ({ between: [`n${from}`, `n${to}`], cost, reverseCost: costs.get(`${to} ${from}`) }));
}

export const mapOfLinks = (links) => mapOfTopology({ protocols: [], links });

export const layoutOfLinks = (links) =>
  links.map(({ between, cost, reverseCost }) => `${between.join("-")}:${cost}/${reverseCost}`).join(" ");

/** The running example of the paper, with the site S. Link 5 is D-F. */
export const PAPER = "A-B:1 B-C:1 C-D:1/5 D-B:1 D-F:1 A-E:10 C-E:3 E-G:1 G-F:1 C-S:1";
