import * as z from "zod";
import { parseYaml, readTextFile } from "../../lib/daemon/config/document.ts";
import { choice, integer, listOf, type Section, section, text } from "../../lib/daemon/config/values.ts";
import { LAB_PROTOCOLS } from "./sections.ts";

const routerName = text("a name of up to 32 letters, digits, - and _", /^\w[\w-]{0,31}$/);
const cost = integer(1, 65535);

const schema = section({
  protocols: listOf(choice(LAB_PROTOCOLS), LAB_PROTOCOLS.length, String).transform((names) =>
    names.length > 0 ? names : ["ospf" as const],
  ),
  links: listOf(
    section({
      between: z
        .tuple([routerName, routerName], { error: "must name two routers, as in [A, B]." })
        .refine(([a, b]) => a !== b, { error: "names one router twice. A link joins two." }),
      cost: cost.default(1),
      "reverse-cost": cost.optional(),
    }),
    50_000,
  ).refine((links) => links.length > 0, {
    error: "is missing or empty. Add a link, as in: - { between: [A, B], cost: 1 }",
  }),
});

export type Topology = Section<typeof schema>;

export function parseTopology(name: string, yaml: string): Topology {
  const { protocols, links } = parseYaml(name, yaml, schema);
  return {
    protocols,
    links: links.map(({ between, cost, "reverse-cost": reverseCost }) => ({ between, cost, reverseCost })),
  };
}

export const readTopology = (path: string): Topology => parseTopology(path, readTextFile(path));

/** In the order of their first mention. */
export const routersOf = ({ links }: Topology): string[] => [...new Set(links.flatMap(({ between }) => between))];
