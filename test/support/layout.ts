/**
 * A network in a line of text, for the simulator and for namespaces alike.
 *
 *   a-b      a point-to-point link      a-b:5    with cost 5      a-b:1/5  with cost 5 from b to a
 *   a+b+c    a LAN                      a-b@1    in area 1
 *
 * Routers are numbered in order of mention. Router n has 10.255.0.n and fd00:ffff::n on lo. On link k, counted from 1,
 * its interface is ethk, with 10.0.k.p/24 and fd00:k::p/64, where p is its position on the link.
 */
export interface End {
  router: string;
  name: string;
  link: number;
  address: string;
  address6: string;
  cost: number;
  area: number;
  lan: boolean;
}

export interface RouterLayout {
  name: string;
  number: number;
  id: string;
  loopback6: string;
  ends: End[];
}

const twoBytes = (number: number) => `${number >> 8}.${number & 255}`;

export function layOut(text: string): { routers: RouterLayout[]; links: End[][] } {
  const links = text
    .trim()
    .split(/\s+/)
    .map((word, index) => {
      const [, members, cost = "10", reverse = cost, area = "0"] =
        /^([\w+-]+)(?::(\d+)(?:\/(\d+))?)?(?:@(\d+))?$/.exec(word) ?? [];
      const link = index + 1;
      return members.split(/[-+]/).map((router, position) => ({
        router,
        name: `eth${link}`,
        link,
        address: `10.${twoBytes(link)}.${position + 1}`,
        address6: `fd00:${link}::${position + 1}`,
        cost: Number(position === 1 ? reverse : cost),
        area: Number(area),
        lan: members.includes("+"),
      }));
    });
  const ends = links.flat();
  const routers = [...new Set(ends.map(({ router }) => router))].map((name, index) => ({
    name,
    number: index + 1,
    id: `10.255.${twoBytes(index + 1)}`,
    loopback6: `fd00:ffff::${index + 1}`,
    ends: ends.filter(({ router }) => router === name),
  }));
  return { routers, links };
}

/** Objects are merged key by key, and anything else is replaced. */
export function merged(base, extra) {
  const isPlain = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
  if (!isPlain(base) || !isPlain(extra)) return extra === undefined ? base : extra;
  return Object.fromEntries(Object.keys({ ...base, ...extra }).map((key) => [key, merged(base[key], extra[key])]));
}
