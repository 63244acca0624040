import { closeSync } from "node:fs";
import { constants } from "node:os";
import { attachFilter, type BpfInstruction } from "../../io/bpf.ts";
import { AF, growReceiveBuffer, intOption, must, SOCK, SystemError, sys } from "../../io/syscalls.ts";
import type { Steps } from "../../time/job.ts";
import { attributesOf, Flag, HEADER_LENGTH, type Message, MessageType, readText, splitMessages } from "./message.ts";

export const Group = {
  link: 0x1,
  neighbor: 0x4,
  address4: 0x10,
  route4: 0x40,
  address6: 0x100,
  route6: 0x400,
  mplsRoute: 0x4000000,
} as const;

export interface Request {
  readonly type: number;
  readonly flags: number;
  /** Each a multiple of four bytes long. */
  readonly parts: readonly Buffer[];
}

const SOL_NETLINK = 270;
const NETLINK_CAP_ACK = 10;
const NETLINK_EXT_ACK = 11;
const ERROR_TEXT = 1;
const MONITOR_BUFFER = 4 << 20;
const READS_PER_TURN = 256;

/** The kernel fills a dump's replies up to 32 KiB. One link with many virtual functions can take more. */
const received = Buffer.allocUnsafeSlow(256 << 10);

function open(groups: number, protocol = 0): { fd: number; port: number } {
  const fd = must("open a netlink socket", sys.socket(AF.netlink, SOCK.raw, protocol));
  const address = Buffer.alloc(12);
  address.writeUInt16LE(AF.netlink, 0);
  address.writeUInt32LE(groups, 8);
  must("bind a netlink socket", sys.bind(fd, address));
  must("name a netlink socket", sys.getsockname(fd, address));
  return { fd, port: address.readUInt32LE(4) };
}

/** Requests to the kernel's routing code. It answers during the system call, so nothing here waits. */
export class Netlink {
  readonly port: number;
  private readonly fd: number;

  constructor(protocol?: number) {
    ({ fd: this.fd, port: this.port } = open(0, protocol));
    sys.setsockopt(this.fd, SOL_NETLINK, NETLINK_CAP_ACK, intOption(1));
    sys.setsockopt(this.fd, SOL_NETLINK, NETLINK_EXT_ACK, intOption(1));
  }

  /** Sends the requests in one system call, and gives the error of each that failed, by its index. */
  send(requests: readonly Request[]): Map<number, SystemError> {
    this.transmit(requests);
    const errors = new Map<number, SystemError>();
    for (let length = this.read(); length > 0; length = this.read()) {
      for (const { type, sequence, body } of splitMessages(received.subarray(0, length))) {
        if (type !== MessageType.error || body.readInt32LE(0) === 0) continue;
        const text = readText(attributesOf(body, 4 + HEADER_LENGTH).get(ERROR_TEXT));
        errors.set(sequence, new SystemError("change the kernel's tables", body.readInt32LE(0), text));
      }
    }
    return errors;
  }

  /** Lists a kind of object, pausing after each read. Nothing else may use this socket meanwhile. */
  *dump(type: number, header: Buffer, visit: (body: Buffer) => void): Steps {
    this.transmit([{ type, flags: Flag.dump, parts: [header] }]);
    for (let length = this.read(); length > 0; length = this.read()) {
      for (const message of splitMessages(received.subarray(0, length))) {
        if (message.type === MessageType.error) must("read the kernel's tables", message.body.readInt32LE(0));
        else if (message.type === MessageType.done) return;
        else visit(message.body);
      }
      yield;
    }
  }

  close(): void {
    closeSync(this.fd);
  }

  private transmit(requests: readonly Request[]): void {
    const lengths = requests.map(({ parts }) => parts.reduce((sum, part) => sum + part.length, HEADER_LENGTH));
    const bytes = Buffer.allocUnsafe(lengths.reduce((sum, length) => sum + length, 0));
    let offset = 0;
    requests.forEach(({ type, flags, parts }, index) => {
      offset = bytes.writeUInt32LE(lengths[index] ?? 0, offset);
      offset = bytes.writeUInt16LE(type, offset);
      offset = bytes.writeUInt16LE(flags | Flag.request, offset);
      offset = bytes.writeUInt32LE(index, offset);
      offset = bytes.writeUInt32LE(this.port, offset);
      for (const part of parts) {
        bytes.set(part, offset);
        offset += part.length;
      }
    });
    must("write to netlink", sys.sendto(this.fd, bytes, 0));
  }

  private read(): number {
    const length = sys.recvfrom(this.fd, received, 0);
    return length === -constants.errno.EAGAIN ? 0 : must("read from netlink", length);
  }
}

export interface MonitorOptions {
  readonly groups: number;
  /** Runs in the kernel, on each message. */
  readonly filter?: readonly BpfInstruction[];
  readonly message: (message: Message) => void;
  /** Messages were lost, so everything has to be read again. */
  readonly overflow: () => void;
}

/** Hears of the kernel's changes. */
export class Monitor {
  private readonly fd: number;
  private readonly watcher: object;
  private closed = false;

  constructor(private readonly options: MonitorOptions) {
    this.fd = open(options.groups).fd;
    growReceiveBuffer(this.fd, MONITOR_BUFFER);
    if (options.filter) attachFilter(this.fd, options.filter);
    this.watcher = sys.watch(this.fd, () => this.read());
  }

  close(): void {
    this.closed = true;
    sys.unwatch(this.watcher);
    closeSync(this.fd);
  }

  private read(): void {
    for (let count = 0; count < READS_PER_TURN && !this.closed; count++) {
      const length = sys.recvfrom(this.fd, received, 0);
      if (length === -constants.errno.ENOBUFS) this.options.overflow();
      else if (length <= 0) return;
      else for (const message of splitMessages(received.subarray(0, length))) this.options.message(message);
    }
  }
}
