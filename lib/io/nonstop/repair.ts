/** Takes an established TCP connection out of the kernel and puts it back, with TCP_REPAIR. Its traffic must be blocked. */
import { closeSync } from "node:fs";
import * as z from "zod";
import { intOption, must, SO, SOL_SOCKET, socketAddress, sys } from "../syscalls.ts";
import { Info, IP, MSG, openTcp, Queue, queueLength, setMd5Key, TCP, tcpInfo } from "../tcp.ts";

const Option = {
  segmentSize: 2,
  repair: 19,
  queue: 20,
  sequence: 21,
  negotiated: 22,
  timestamp: 24,
  windows: 29,
} as const;
const RepairQueue = { none: 0, received: 1, sent: 2 } as const;
/** Each option's number on the wire, and its bit in `tcp_info`. */
const Negotiated = { windowScale: [3, 4], selectiveAcks: [4, 2], timestamps: [8, 1] } as const;
const MAXIMUM_SEGMENT_SIZE = 2;
const BUFFER_SIZE = { received: [SO.forceReceiveBuffer, SO.receiveBuffer], sent: [32, 7] } as const;
const WINDOWS_LENGTH = 20;
const CHUNK = 16 << 10;
/** The send queue is read in whole buffers, of which the first may be partly acknowledged. */
const SLACK = 1 << 20;

const u32 = z.int().min(0).max(0xffffffff);
const endpoint = z.object({ address: u32, port: z.int().min(1).max(0xffff) });
/** The bytes in base64, and the sequence number after them. */
const queue = z.object({ bytes: z.string(), end: u32 });

export const socketImageSchema = z.object({
  local: endpoint,
  remote: endpoint,
  received: queue,
  sent: queue,
  /** How much of the send queue has never been on the wire. */
  unsent: u32,
  /** A `tcp_repair_window`, in hexadecimal. */
  windows: z.string().length(2 * WINDOWS_LENGTH),
  options: z.array(z.tuple([u32, u32])),
  timestamp: u32,
  minimumTtl: u32,
});

export type SocketImage = z.output<typeof socketImageSchema>;
export type Endpoints = Pick<SocketImage, "local" | "remote">;

const words = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);

function get(fd: number, option: number, length = 4, level: number = TCP.level): Buffer {
  const value = Buffer.alloc(length);
  must("read a connection's state", sys.getsockopt(fd, level, option, value));
  return value;
}

const set = (fd: number, option: number, value: Buffer): number =>
  must("use TCP_REPAIR", sys.setsockopt(fd, TCP.level, option, value));

/** While it is on, closing the socket sends nothing. */
export function setRepair(fd: number, on: boolean): void {
  set(fd, Option.repair, intOption(Number(on)));
  // Leaving repair clears this, and the daemon could then not listen on the same port.
  if (!on) sys.setsockopt(fd, SOL_SOCKET, SO.reuseAddress, intOption(1));
}

export function endpointsOf(fd: number): Endpoints {
  const [local, remote] = [Buffer.alloc(16), Buffer.alloc(16)];
  must("name a connection", Math.min(sys.getsockname(fd, local), sys.getpeername(fd, remote)));
  const decode = (name: Buffer): Endpoints["local"] => ({ address: name.readUInt32BE(4), port: name.readUInt16BE(2) });
  return { local: decode(local), remote: decode(remote) };
}

function saveQueue(fd: number, name: "received" | "sent"): SocketImage["sent"] {
  const length = queueLength(fd, name === "sent" ? Queue.unacknowledged : Queue.unread);
  const bytes = Buffer.allocUnsafe(length + SLACK);
  set(fd, Option.queue, intOption(RepairQueue[name]));
  const end = get(fd, Option.sequence).readUInt32LE();
  const found = length === 0 ? 0 : sys.recvfrom(fd, bytes, MSG.peek);
  set(fd, Option.queue, intOption(RepairQueue.none));
  if (found < length) throw new Error(`Cannot read a connection's queue: got ${found} of ${length} bytes`);
  return { bytes: bytes.toString("base64", found - length, found), end };
}

/** Leaves the socket in repair. */
export function saveSocket(fd: number): SocketImage {
  setRepair(fd, true);
  const info = tcpInfo(fd);
  const scales = info.readUInt8(Info.scales);
  const options = Object.values(Negotiated)
    .filter(([, bit]) => info.readUInt8(Info.options) & bit)
    .map(([code]): [number, number] => [
      code,
      code === Negotiated.windowScale[0] ? (scales & 15) | ((scales >> 4) << 16) : 0,
    ]);
  return {
    ...endpointsOf(fd),
    unsent: queueLength(fd, Queue.unsent),
    received: saveQueue(fd, "received"),
    sent: saveQueue(fd, "sent"),
    windows: get(fd, Option.windows, WINDOWS_LENGTH).toString("hex"),
    options: [...options, [MAXIMUM_SEGMENT_SIZE, get(fd, Option.segmentSize).readUInt32LE()]],
    timestamp: get(fd, Option.timestamp).readUInt32LE(),
    minimumTtl: get(fd, IP.minimumTtl, 4, IP.level).readUInt32LE(),
  };
}

function fill(fd: number, bytes: Buffer): void {
  for (let done = 0; done < bytes.length; )
    done += must("refill a connection's queue", sys.sendto(fd, bytes.subarray(done, done + CHUNK), 0));
}

/** Gives the socket, still in repair. `elapsed` is the time since it was saved. */
export function restoreSocket(image: SocketImage, key: Buffer | undefined, elapsed: number): number {
  const { local, remote } = image;
  const fd = openTcp();
  try {
    setRepair(fd, true);
    const queues = (["received", "sent"] as const).map(
      (name) => [name, Buffer.from(image[name].bytes, "base64")] as const,
    );
    for (const [name, { length }] of queues) {
      set(fd, Option.queue, intOption(RepairQueue[name]));
      set(fd, Option.sequence, words(image[name].end - length));
      // Setting a size ends the kernel's own tuning, so it is done only where the queue might not fit.
      if (length > CHUNK)
        BUFFER_SIZE[name].some((option) => sys.setsockopt(fd, SOL_SOCKET, option, intOption(2 * length)) === 0);
    }
    if (key) setMd5Key(fd, remote.address, key);
    sys.setsockopt(fd, IP.level, IP.minimumTtl, intOption(image.minimumTtl));
    must("use a connection's address", sys.bind(fd, socketAddress(local.address, local.port)));
    must("restore a connection", sys.connect(fd, socketAddress(remote.address, remote.port)));
    set(fd, Option.negotiated, words(...image.options.flat()));
    // Newer kernels take the lowest bit for the clock's unit.
    set(fd, Option.timestamp, words(image.timestamp + 2 * Math.ceil(elapsed / 2)));
    for (const [name, bytes] of queues) {
      set(fd, Option.queue, intOption(RepairQueue[name]));
      fill(fd, name === "sent" ? bytes.subarray(0, bytes.length - image.unsent) : bytes);
    }
    set(fd, Option.queue, intOption(RepairQueue.none));
    set(fd, Option.windows, Buffer.from(image.windows, "hex"));
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** Puts a restored socket to work. Its window probe has the other side send again what the block has dropped. */
export function wakeSocket(fd: number, { sent, unsent }: SocketImage): void {
  const bytes = Buffer.from(sent.bytes, "base64");
  setRepair(fd, false);
  fill(fd, bytes.subarray(bytes.length - unsent));
}
