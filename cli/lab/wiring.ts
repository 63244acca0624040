/** Links and addresses in the lab's namespaces, made over netlink so that iproute2 is not needed. */
import { writeFileSync } from "node:fs";
import {
  ADDRESS_HEADER_LENGTH,
  AddressAttribute,
  LINK_HEADER_LENGTH,
  LinkAttribute,
  LinkFlag,
  readLinks,
} from "../../lib/fib/netlink/links.ts";
import { attribute, Flag, hostU32, MessageType } from "../../lib/fib/netlink/message.ts";
import { socketFamily } from "../../lib/fib/netlink/route.ts";
import { Netlink } from "../../lib/fib/netlink/socket.ts";
import { Namespace } from "../../lib/io/namespace.ts";
import { addressBytes, familyOf, parseAddress } from "../../lib/net/address.ts";

const LinkInfo = { kind: 1, data: 2 } as const;
const VETH_PEER = 1;
const NO_DUPLICATE_CHECK = 0x02;

const textAttribute = (type: number, value: string): Buffer => attribute(type, Buffer.from(`${value}\0`));

function linkHeader(up?: boolean): Buffer {
  const header = Buffer.alloc(LINK_HEADER_LENGTH);
  header.writeUInt32LE(up ? LinkFlag.up : 0, 8);
  header.writeUInt32LE(up === undefined ? 0 : LinkFlag.up, 12);
  return header;
}

/** A network namespace that forwards. */
export class Box {
  readonly namespace = new Namespace();
  private readonly netlink = this.namespace.enter(() => new Netlink());

  constructor() {
    const settings = { "ipv4/ip_forward": 1, "ipv4/conf/all/rp_filter": 0, "ipv4/conf/default/rp_filter": 0 };
    this.namespace.enter(() => {
      for (const [name, value] of Object.entries(settings)) writeFileSync(`/proc/sys/net/${name}`, `${value}`);
    });
    this.setUp("lo", true);
  }

  connect(name: string, other: Box, otherName: string): void {
    const peer = attribute(
      VETH_PEER,
      linkHeader(),
      textAttribute(LinkAttribute.name, otherName),
      attribute(LinkAttribute.namespace, hostU32(other.namespace.fd)),
    );
    const info = attribute(LinkAttribute.info, textAttribute(LinkInfo.kind, "veth"), attribute(LinkInfo.data, peer));
    this.request(
      MessageType.newLink,
      Flag.create | Flag.exclusive,
      linkHeader(),
      textAttribute(LinkAttribute.name, name),
      info,
    );
    this.setUp(name, true);
    other.setUp(otherName, true);
  }

  setUp(name: string, up: boolean): void {
    this.request(MessageType.newLink, 0, linkHeader(up), textAttribute(LinkAttribute.name, name));
  }

  addAddress(name: string, text: string, length: number): void {
    const address = parseAddress(text);
    const header = Buffer.alloc(ADDRESS_HEADER_LENGTH);
    header.set([socketFamily(familyOf(address)), length, NO_DUPLICATE_CHECK]);
    header.writeUInt32LE(readLinks(this.netlink).find((link) => link.name === name)?.index ?? 0, 4);
    this.request(MessageType.newAddress, Flag.create, header, attribute(AddressAttribute.local, addressBytes(address)));
  }

  close(): void {
    this.netlink.close();
    this.namespace.close();
  }

  private request(type: number, flags: number, ...parts: Buffer[]): void {
    const [error] = this.netlink.send([{ type, flags, parts }]).values();
    if (error?.code === "EOPNOTSUPP") throw new Error('The kernel has no veth devices. As root, run "modprobe veth".');
    if (error) throw error;
  }
}
