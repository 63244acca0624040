import { constants } from "node:os";
import { getSystemErrorName } from "node:util";
import { loadNative } from "./package.ts";

/** The addon in syscalls.c. A negative result is an errno. Sockets are non-blocking and close on exec. */
interface Syscalls {
  socket(domain: number, type: number, protocol: number): number;
  bind(fd: number, address: Buffer): number;
  connect(fd: number, address: Buffer): number;
  listen(fd: number, backlog: number): number;
  accept(fd: number, address: Buffer): number;
  getsockopt(fd: number, level: number, option: number, value: Buffer): number;
  getsockname(fd: number, address: Buffer): number;
  getpeername(fd: number, address: Buffer): number;
  shutdown(fd: number, how: number): number;
  setsockopt(fd: number, level: number, option: number, value: Buffer): number;
  attachFilter(fd: number, instructions: Buffer): number;
  sendto(fd: number, data: Buffer, flags: number, address?: Buffer): number;
  recvfrom(fd: number, data: Buffer, flags: number, address?: Buffer): number;
  recvmsg(fd: number, data: Buffer, address: Buffer, control: Buffer): number;
  /** With -1 for `passed`, the message has no descriptor. */
  sendWithDescriptor(fd: number, data: Buffer, passed: number): number;
  /** `passed` gets the descriptor or -1, in four bytes. */
  receiveWithDescriptor(fd: number, data: Buffer, passed: Buffer): number;
  read(fd: number, data: Buffer): number;
  write(fd: number, data: Buffer): number;
  ioctl(fd: number, request: number, argument: Buffer): number;
  /** Blocks for up to `timeout` milliseconds. */
  poll(fd: number, events: number, timeout: number): number;
  flock(fd: number, operation: number): number;
  /** Collects a child that has exited, without waiting. */
  reap(pid: number): number;
  unshare(flags: number): number;
  setns(fd: number, type: number): number;
  watch(fd: number, readable: () => void): object;
  rewatch(watcher: object, events: number): void;
  unwatch(watcher: object): void;
}

export const sys: Syscalls = loadNative("./build/Release/syscalls.node");

export const AF = { unix: 1, inet: 2, inet6: 10, netlink: 16, packet: 17, mpls: 28 } as const;
export const SOCK = { stream: 1, datagram: 2, raw: 3, packets: 5 } as const;
export const POLL = { in: 1, out: 4 } as const;
export const WATCH = { readable: 1, writable: 2 } as const;
export const SOL_SOCKET = 1;
export const SO = { reuseAddress: 2, error: 4, receiveBuffer: 8, bindToDevice: 25, forceReceiveBuffer: 33 } as const;

export class SystemError extends Error {
  readonly code: string;

  constructor(action: string, negativeErrno: number, detail?: string) {
    const code = getSystemErrorName(negativeErrno);
    super(`Cannot ${action}: ${code}${detail ? ` (${detail})` : ""}`);
    this.code = code;
  }
}

/** The result of a system call that has to succeed. */
export function must(action: string, result: number): number {
  if (result < 0) throw new SystemError(action, result);
  return result;
}

export const wouldBlock = (result: number): boolean => result === -constants.errno.EAGAIN;

/** A `sockaddr_in`. */
export function socketAddress(address: number, port: number): Buffer {
  const bytes = Buffer.alloc(16);
  bytes.writeUInt16LE(AF.inet, 0);
  bytes.writeUInt16BE(port, 2);
  bytes.writeUInt32BE(address, 4);
  return bytes;
}

export const intOption = (value: number): Buffer => Buffer.from(Int32Array.of(value).buffer);

/** Goes past `rmem_max` where we may, and up to it elsewhere. */
export function growReceiveBuffer(fd: number, bytes: number): void {
  if (sys.setsockopt(fd, SOL_SOCKET, SO.forceReceiveBuffer, intOption(bytes)) < 0) {
    sys.setsockopt(fd, SOL_SOCKET, SO.receiveBuffer, intOption(bytes));
  }
}
