import { AF } from "../../io/syscalls.ts";
import { type Address, addressBits, addressBytes, type Family, readAddress, unspecified } from "../../net/address.ts";
import { type Prefix, prefixAddress, prefixFamily, prefixLength, prefixOf } from "../../net/prefix.ts";
import { DISCARD, type NextHop, type NextHops, nextHops } from "../next-hops.ts";
import type { KernelRoute, RouteOwner } from "../table.ts";
import { encapsulation, pushedLabel } from "./labels.ts";
import { attribute, eachAttribute, hostU32 } from "./message.ts";
import { eachPath, encodeMultipath, ONLINK } from "./multipath.ts";

const ROUTE_HEADER_LENGTH = 12;
export const PROTOCOL_OFFSET = 5;
const Attribute = { destination: 1, link: 4, gateway: 5, metric: 6, multipath: 9, table: 15, encap: 22 } as const;
const RouteType = { unicast: 1, blackhole: 6, prohibit: 8 } as const;
const Scope = { universe: 0, any: 255 } as const;
const CLONED = 0x200;

export const socketFamily = (family: Family): number => (family === 4 ? AF.inet : AF.inet6);

export function familyFromSocket(value: number | undefined): Family | undefined {
  if (value === AF.inet) return 4;
  return value === AF.inet6 ? 6 : undefined;
}

export function routeDumpHeader(family: Family): Buffer {
  const header = Buffer.alloc(ROUTE_HEADER_LENGTH);
  header.writeUInt8(socketFamily(family));
  return header;
}

const addressAt = (body: Buffer, start: number, end: number, family: Family): Address | undefined =>
  (end - start) * 8 === addressBits(family) ? readAddress(body, start, family) : undefined;

function decodeMultipath(body: Buffer, start: number, end: number, family: Family): NextHop[] {
  const hops: NextHop[] = [];
  eachPath(body, start, end, (path) => {
    let gateway: Address | undefined;
    eachAttribute(body, path.start, path.end, (type, from, to) => {
      if (type === Attribute.gateway) gateway = addressAt(body, from, to, family);
    });
    hops.push({ ifindex: path.ifindex, gateway, onlink: path.onlink, label: pushedLabel(body, path.start, path.end) });
  });
  return hops;
}

/** Gives nothing for routes that no daemon could own or redistribute: local, multicast, cached, by source or TOS. */
export function decodeRoute(body: Buffer): KernelRoute | undefined {
  const family = familyFromSocket(body[0]);
  if (!family || body.length < ROUTE_HEADER_LENGTH) return undefined;
  const length = body[1] as number;
  const type = body[7] as number;
  const flags = body.readUInt32LE(8);
  const discards = type >= RouteType.blackhole && type <= RouteType.prohibit;
  if (length > addressBits(family) || body.readUInt16LE(2) !== 0 || flags & CLONED) return undefined;
  if (type !== RouteType.unicast && !discards) return undefined;

  let table = body[4] as number;
  let metric = 0;
  let ifindex = 0;
  let destination: Address | undefined;
  let gateway: Address | undefined;
  let label: number | undefined;
  let multipath: NextHop[] | undefined;
  eachAttribute(body, ROUTE_HEADER_LENGTH, body.length, (kind, from, to) => {
    if (to - from < 4) return;
    if (kind === Attribute.destination) destination = addressAt(body, from, to, family);
    else if (kind === Attribute.gateway) gateway = addressAt(body, from, to, family);
    else if (kind === Attribute.link) ifindex = body.readUInt32LE(from);
    else if (kind === Attribute.metric) metric = body.readUInt32LE(from);
    else if (kind === Attribute.table) table = body.readUInt32LE(from);
    else if (kind === Attribute.encap) label = pushedLabel(body, ROUTE_HEADER_LENGTH, body.length);
    else if (kind === Attribute.multipath) multipath = decodeMultipath(body, from, to, family);
  });
  return {
    prefix: prefixOf(destination ?? unspecified(family), length),
    table,
    protocol: body.readUInt8(PROTOCOL_OFFSET),
    metric,
    nextHops: discards ? DISCARD : nextHops(multipath ?? [{ ifindex, gateway, label, onlink: (flags & ONLINK) !== 0 }]),
  };
}

const hopAttributes = (hop: NextHop): Buffer[] => [
  ...(hop.gateway === undefined ? [] : [attribute(Attribute.gateway, addressBytes(hop.gateway))]),
  ...encapsulation(hop),
];

function encodeNextHops(hops: NextHops): Buffer {
  const [only] = hops;
  if (!only) return Buffer.alloc(0);
  if (hops.length > 1) return attribute(Attribute.multipath, ...encodeMultipath(hops, hopAttributes));
  return Buffer.concat([attribute(Attribute.link, hostU32(only.ifindex)), ...hopAttributes(only)]);
}

const encodedNextHops = new WeakMap<NextHops, Buffer>();

/** The body of a request about one of the owner's routes. Without next hops it matches any, for a deletion. */
export function encodeRoute(owner: Omit<RouteOwner, "families">, prefix: Prefix, hops: NextHops | undefined): Buffer[] {
  const destination = addressBytes(prefixAddress(prefix));
  const head = Buffer.allocUnsafe(ROUTE_HEADER_LENGTH + 20 + destination.length).fill(0);
  head[0] = socketFamily(prefixFamily(prefix));
  head[1] = prefixLength(prefix);
  head[PROTOCOL_OFFSET] = owner.protocol;
  head[6] = hops ? Scope.universe : Scope.any;
  if (hops) head[7] = hops === DISCARD ? RouteType.blackhole : RouteType.unicast;
  if (hops?.length === 1 && hops[0]?.onlink) head[8] = ONLINK;
  let offset = head.writeUInt32LE(8 | (Attribute.table << 16), ROUTE_HEADER_LENGTH);
  offset = head.writeUInt32LE(owner.table, offset);
  offset = head.writeUInt32LE(8 | (Attribute.metric << 16), offset);
  offset = head.writeUInt32LE(owner.metric, offset);
  offset = head.writeUInt32LE((4 + destination.length) | (Attribute.destination << 16), offset);
  head.set(destination, offset);
  if (!hops) return [head];
  const tail = encodedNextHops.get(hops) ?? encodeNextHops(hops);
  if (hops[0]?.label === undefined) encodedNextHops.set(hops, tail);
  return [head, tail];
}
