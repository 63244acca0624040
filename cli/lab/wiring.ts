/** Links and addresses in the lab's namespaces, made over netlink so that iproute2 is not needed. */

import { writeFileSync } from "node:fs";
import { addAddress, setLinkUp } from "../../lib/fib/netlink/configure.ts";
import { LINK_HEADER_LENGTH, LinkAttribute, readLinks } from "../../lib/fib/netlink/links.ts";
import { attribute, Flag, hostU32, MessageType } from "../../lib/fib/netlink/message.ts";
import { Netlink, type Request } from "../../lib/fib/netlink/socket.ts";
import { Namespace } from "../../lib/io/namespace.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { prefixOf } from "../../lib/net/prefix.ts";

const LinkInfo = { kind: 1, data: 2 } as const;
const VETH_PEER = 1;

const textAttribute = (type: number, value: string): Buffer => attribute(type, Buffer.from(`${value}\0`));

const linkHeader = (): Buffer => Buffer.alloc(LINK_HEADER_LENGTH);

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
    const parts = [linkHeader(), textAttribute(LinkAttribute.name, name), info];
    this.send({ type: MessageType.newLink, flags: Flag.create | Flag.exclusive, parts });
    this.setUp(name, true);
    other.setUp(otherName, true);
  }

  setUp(name: string, up: boolean): void {
    this.send(setLinkUp(this.indexOf(name), up));
  }

  addAddress(name: string, text: string, length: number): void {
    const address = parseAddress(text);
    this.send(addAddress(this.indexOf(name), { address, network: prefixOf(address, length) }));
  }

  close(): void {
    this.netlink.close();
    this.namespace.close();
  }

  private indexOf(name: string): number {
    return readLinks(this.netlink).find((link) => link.name === name)?.index ?? 0;
  }

  private send(request: Request): void {
    const [error] = this.netlink.send([request]).values();
    if (error?.code === "EOPNOTSUPP") throw new Error('The kernel has no veth devices. As root, run "modprobe veth".');
    if (error) throw error;
  }
}
