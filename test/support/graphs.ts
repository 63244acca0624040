/** Random networks, and the tables that they should have, worked out without any of the product's code. */
import { layOut } from "./layout.ts";

/** A connected layout, with asymmetric costs, parallel links and, if asked, LANs. */
export function randomLayout(random: () => number, size: number, { lans = true } = {}): string {
  const below = (limit: number) => Math.floor(random() * limit);
  const cost = () => 1 + below(4);
  const words = Array.from(
    { length: size - 1 },
    (_, index) => `r${index + 1}-r${below(index + 1)}:${cost()}/${cost()}`,
  );
  for (let extra = below(size) + 1; extra > 0; extra--) {
    const members = [...new Set(Array.from({ length: lans && random() < 0.3 ? 4 : 2 }, () => `r${below(size)}`))];
    if (members.length > 1) words.push(`${members.join(members.length > 2 ? "+" : "-")}:${cost()}`);
  }
  return words.join(" ");
}

/** Each router's routes to the others' loopbacks and links, by Floyd and Warshall. */
export function expectedTables(text: string, { downLinks = [], downRouters = [] } = {}) {
  const layout = layOut(text);
  const names = layout.routers.map(({ name }) => name).filter((name) => !downRouters.includes(name));
  const links = layout.links
    .filter(([{ link }]) => !downLinks.includes(link))
    .map((ends) => ends.filter(({ router }) => names.includes(router)));
  const arcs = links.flatMap((ends) =>
    ends.flatMap((from) => ends.filter((to) => to !== from).map((to) => ({ from, to }))),
  );
  const distance = Object.fromEntries(
    names.map((a) => [a, Object.fromEntries(names.map((b) => [b, a === b ? 0 : Infinity]))]),
  );
  for (const { from, to } of arcs)
    distance[from.router][to.router] = Math.min(distance[from.router][to.router], from.cost);
  for (const via of names)
    for (const a of names)
      for (const b of names) distance[a][b] = Math.min(distance[a][b], distance[a][via] + distance[via][b]);

  const destinations = [
    ...layout.routers
      .filter(({ name }) => names.includes(name))
      .map(({ id, name }) => ({ prefix: `${id}/32`, owners: [{ router: name, cost: 0 }] })),
    ...links
      .filter((ends) => ends.length > 0)
      .map((ends) => ({ prefix: ends[0].address.replace(/\d+$/, "0/24"), owners: ends })),
  ];
  const tableOf = (name: string) =>
    destinations.flatMap(({ prefix, owners }) => {
      const costFrom = (router: string) =>
        Math.min(...owners.map((owner) => distance[router][owner.router] + owner.cost));
      if (owners.some(({ router }) => router === name) || costFrom(name) === Infinity) return [];
      const best = arcs.filter(
        ({ from, to }) => from.router === name && from.cost + costFrom(to.router) === costFrom(name),
      );
      return [
        [
          prefix,
          best
            .map(({ to }) => to.address)
            .sort()
            .join(" "),
        ],
      ];
    });
  return Object.fromEntries(
    layout.routers.map(({ name }) => [name, names.includes(name) ? Object.fromEntries(tableOf(name)) : {}]),
  );
}
