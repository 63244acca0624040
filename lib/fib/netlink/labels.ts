/** MPLS in netlink's terms: label stacks, the encapsulation of an IP route, and the routes of AF_MPLS. */
import { AF } from "../../io/syscalls.ts";
import { addressBytes } from "../../net/address.ts";
import type { Label } from "../mpls.ts";
import { type NextHop, type NextHops, nextHops } from "../next-hops.ts";
import { attribute, eachAttribute, hostU32 } from "./message.ts";
import { eachPath, encodeMultipath } from "./multipath.ts";

const HEADER_LENGTH = 12;
const LABEL_BITS = 20;
const BOTTOM_OF_STACK = 0x100;
const MAIN_TABLE = 254;
const UNICAST = 1;
const NESTED = 0x8000;
const Attribute = { incoming: 1, link: 4, multipath: 9, via: 18, outgoing: 19, encapType: 21, encap: 22 } as const;
const ENCAP_MPLS = Buffer.of(1, 0);
const ENCAP_LABELS = 1;
const NOTHING = Buffer.alloc(0);

function labelStack(label: Label): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(label * 4096 + BOTTOM_OF_STACK);
  return bytes;
}

const topLabel = (body: Buffer, offset: number): Label => body.readUInt32BE(offset) >>> 12;

/** The attributes that make a next hop of an IP route push its label. */
export const encapsulation = ({ label }: NextHop): Buffer[] =>
  label === undefined
    ? []
    : [
        attribute(Attribute.encapType, ENCAP_MPLS),
        attribute(Attribute.encap | NESTED, attribute(ENCAP_LABELS, labelStack(label))),
      ];

/** The label that an IP route's attributes push. They are not MPLS's own unless the type beside them says so. */
export function pushedLabel(body: Buffer, start: number, end: number): Label | undefined {
  let label: Label | undefined;
  let isMpls = false;
  eachAttribute(body, start, end, (type, from, to) => {
    if (type === Attribute.encapType) isMpls = body[from] === ENCAP_MPLS[0];
    if (type !== Attribute.encap) return;
    eachAttribute(body, from, to, (inner, first, last) => {
      if (inner === ENCAP_LABELS && last - first >= 4) label = topLabel(body, first);
    });
  });
  return isMpls ? label : undefined;
}

export const labelDumpHeader = (): Buffer => Buffer.concat([Buffer.of(AF.mpls)], HEADER_LENGTH);

function decodeHop(body: Buffer, start: number, end: number, ifindex: number): NextHop {
  const hop: { -readonly [Key in keyof NextHop]: NextHop[Key] } = { ifindex };
  eachAttribute(body, start, end, (type, from, to) => {
    if (type === Attribute.link && to - from === 4) hop.ifindex = body.readUInt32LE(from);
    else if (type === Attribute.outgoing && to - from >= 4) hop.label = topLabel(body, from);
    else if (type === Attribute.via && to - from === 6 && body[from] === AF.inet)
      hop.gateway = body.readUInt32BE(from + 2);
  });
  return hop;
}

export function decodeLabelRoute(body: Buffer): { label: Label; protocol: number; hops: NextHops } | undefined {
  if (body[0] !== AF.mpls || body.length < HEADER_LENGTH) return undefined;
  let label: Label | undefined;
  const paths: NextHop[] = [];
  eachAttribute(body, HEADER_LENGTH, body.length, (type, from, to) => {
    if (type === Attribute.incoming && to - from >= 4) label = topLabel(body, from);
    if (type === Attribute.multipath)
      eachPath(body, from, to, ({ ifindex, start, end }) => paths.push(decodeHop(body, start, end, ifindex)));
  });
  if (label === undefined) return undefined;
  const hops = nextHops(paths.length > 0 ? paths : [decodeHop(body, HEADER_LENGTH, body.length, 0)]);
  return { label, protocol: body.readUInt8(5), hops };
}

const hopAttributes = ({ gateway, label }: NextHop): Buffer[] => [
  gateway === undefined ? NOTHING : attribute(Attribute.via, Buffer.of(AF.inet, 0), addressBytes(gateway)),
  label === undefined ? NOTHING : attribute(Attribute.outgoing, labelStack(label)),
];

/** The body of a request about an incoming label. Without next hops it is for a deletion. */
export function encodeLabelRoute(protocol: number, label: Label, hops: NextHops | undefined): Buffer[] {
  const head = [
    Buffer.of(AF.mpls, LABEL_BITS, 0, 0, MAIN_TABLE, protocol, 0, UNICAST, 0, 0, 0, 0),
    attribute(Attribute.incoming, labelStack(label)),
  ];
  const [first] = hops ?? [];
  if (!hops || !first) return head;
  if (hops.length > 1) return [...head, attribute(Attribute.multipath, ...encodeMultipath(hops, hopAttributes))];
  return [...head, attribute(Attribute.link, hostU32(first.ifindex)), ...hopAttributes(first)];
}
