import { closeSync } from "node:fs";
import type { Log } from "../daemon/log.ts";
import { LLC_LENGTH, type LlcSocket, type LlcSocketOptions, type Mac } from "../net/llc-socket.ts";
import type { Cancel } from "../time/clock.ts";
import { attachFilter, type BpfInstruction, DROP, Op } from "./bpf.ts";
import { takeIn } from "./intake.ts";
import { growReceiveBuffer, intOption, must, SOCK, SOL_SOCKET, SystemError, sys } from "./syscalls.ts";

const AF_PACKET = 17;
const ETH_P_ALL = 3;
const SOL_PACKET = 263;
const PACKET_ADD_MEMBERSHIP = 1;
const PACKET_IGNORE_OUTGOING = 23;
const SO_PRIORITY = 12;
const HIGHEST_PLAIN_PRIORITY = 6;
const ETHERNET_LENGTH = 14;
/** A longer frame has no room for its length, and carries this EtherType instead. */
const LONGEST_802_3 = 1500;
const JUMBO_LLC = 0x8870;
const OSI_LLC = Buffer.from("fefe03", "hex");
const RECEIVE_BUFFER = 4 << 20;

const ANCILLARY = { packetType: 0xfffff004, hasVlanTag: 0xfffff030 } as const;

/** One socket takes both framings, so that a jumbo Hello and what follows it stay in order. */
const OSI_FRAMES: readonly BpfInstruction[] = [
  [Op.loadHalf, 0, 0, 12],
  [Op.jumpIfEqual, 1, 0, JUMBO_LLC],
  [Op.jumpIfAbove, 9, 0, 0x5ff],
  [Op.loadHalf, 0, 0, 14],
  [Op.jumpIfEqual, 0, 7, 0xfefe],
  [Op.loadByte, 0, 0, 16],
  [Op.jumpIfEqual, 0, 5, 0x03],
  [Op.loadWord, 0, 0, ANCILLARY.packetType],
  [Op.jumpIfAbove, 3, 0, 2], // for another host, or outgoing
  [Op.loadWord, 0, 0, ANCILLARY.hasVlanTag],
  [Op.jumpIfEqual, 0, 1, 0], // a tagged frame belongs to the VLAN's own interface
  [Op.finish, 0, 0, 0x20000],
  DROP,
];

const received = Buffer.allocUnsafeSlow(0x20000);

export class PacketLlcSocket implements LlcSocket {
  private readonly fd = must("open a packet socket", sys.socket(AF_PACKET, SOCK.raw, 0));
  private stopReading: Cancel | undefined;

  constructor(
    private readonly options: LlcSocketOptions,
    private readonly log: Pick<Log, "warnSeldom">,
  ) {
    try {
      this.configure();
      this.stopReading = takeIn(this.fd, () => this.readOne());
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
  }

  send(destination: Mac, payload: Buffer): void {
    if (!this.stopReading) return;
    const { name, mac } = this.options.link;
    const length = LLC_LENGTH + payload.length;
    const header = Buffer.from(`${destination}${mac}0000`, "hex");
    header.writeUInt16BE(length > LONGEST_802_3 ? JUMBO_LLC : length, 12);
    const result = sys.sendto(this.fd, Buffer.concat([header, OSI_LLC, payload]), 0);
    if (result < 0)
      this.log.warnSeldom(`socket ${name}`, { interface: name }, new SystemError(`send on ${name}`, result).message);
  }

  close(): void {
    if (!this.stopReading) return;
    this.stopReading();
    this.stopReading = undefined;
    closeSync(this.fd);
  }

  private configure(): void {
    const { fd } = this;
    const { link, groups } = this.options;
    attachFilter(fd, OSI_FRAMES);
    growReceiveBuffer(fd, RECEIVE_BUFFER);
    // Both are only for speed, so a kernel without them will do.
    sys.setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, intOption(1));
    sys.setsockopt(fd, SOL_SOCKET, SO_PRIORITY, intOption(HIGHEST_PLAIN_PRIORITY));
    for (const group of groups) {
      const request = Buffer.alloc(16); // struct packet_mreq
      request.writeInt32LE(link.index);
      request.writeUInt16LE(6, 6);
      request.write(group, 8, "hex");
      must(`join a multicast group on ${link.name}`, sys.setsockopt(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, request));
    }
    const address = Buffer.alloc(20); // struct sockaddr_ll
    address.writeUInt16LE(AF_PACKET);
    address.writeUInt16BE(ETH_P_ALL, 2);
    address.writeInt32LE(link.index, 4);
    must(`bind to ${link.name}`, sys.bind(fd, address));
  }

  private readOne(): boolean {
    const length = sys.recvfrom(this.fd, received, 0);
    if (length < 0) return false;
    this.options.receive(received.toString("hex", 6, 12), received.subarray(ETHERNET_LENGTH + LLC_LENGTH, length));
    return true;
  }
}
