import { attribute, attributesOf, Flag, MessageType } from "../../lib/fib/netlink/message.ts";
import { Group, Monitor, Netlink } from "../../lib/fib/netlink/socket.ts";
import type { NextHop } from "../../lib/fib/next-hops.ts";
import { AF } from "../../lib/io/syscalls.ts";
import { addressBytes } from "../../lib/net/address.ts";
import { runToEnd } from "../../lib/time/job.ts";

const HEADER_LENGTH = 12;
const Attribute = { address: 1, mac: 2 } as const;
/** Every state in which the kernel itself would send, and those that it never probes. */
const State = { valid: 0xde, fixed: 0xc0 } as const;
const IN_USE = 1;

const keyOf = ({ ifindex, gateway }: NextHop): number => ifindex * 2 ** 32 + Number(gateway ?? 0);

function header(ifindex = 0, flags = 0): Buffer {
  const bytes = Buffer.alloc(HEADER_LENGTH);
  bytes[0] = AF.inet;
  bytes.writeUInt32LE(ifindex, 4);
  bytes[10] = flags;
  return bytes;
}

/** A mirror of the kernel's ARP table. Our packets bypass it, so the kernel has to be told which entries matter. */
export class Neighbors {
  private readonly known = new Map<number, { mac: Buffer; fixed: boolean }>();
  private readonly asked = new Set<number>();
  private readonly netlink = new Netlink();

  constructor() {
    new Monitor({
      groups: Group.neighbor,
      message: ({ type, body }) => this.learn(body, type === MessageType.newNeighbor),
      overflow: () => this.reread(),
    });
    this.reread();
  }

  macOf(hop: NextHop): Buffer | undefined {
    return this.known.get(keyOf(hop))?.mac;
  }

  /** Has the kernel resolve the gateway, or confirm it. It is asked once in each round. */
  want(hop: NextHop): void {
    const key = keyOf(hop);
    if (hop.gateway === undefined || this.asked.has(key) || this.known.get(key)?.fixed) return;
    this.asked.add(key);
    const parts = [header(hop.ifindex, IN_USE), attribute(Attribute.address, addressBytes(hop.gateway))];
    this.netlink.send([{ type: MessageType.newNeighbor, flags: Flag.create, parts }]);
  }

  nextRound(): void {
    this.asked.clear();
  }

  private reread(): void {
    this.known.clear();
    runToEnd(this.netlink.dump(MessageType.getNeighbor, header(), (body) => this.learn(body, true)));
  }

  private learn(body: Buffer, exists: boolean): void {
    const attributes = attributesOf(body, HEADER_LENGTH);
    const [address, mac] = [attributes.get(Attribute.address), attributes.get(Attribute.mac)];
    if (body[0] !== AF.inet || address?.length !== 4) return;
    const key = keyOf({ ifindex: body.readUInt32LE(4), gateway: address.readUInt32BE() });
    const state = body.readUInt16LE(8);
    if (exists && mac?.length === 6 && state & State.valid)
      this.known.set(key, { mac: Buffer.from(mac), fixed: (state & State.fixed) !== 0 });
    else this.known.delete(key);
  }
}
