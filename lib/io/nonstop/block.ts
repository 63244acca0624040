/**
 * Stops a connection's segments while it has no socket, since the kernel would answer them with a reset. A block is
 * an IPsec policy that discards: it outlives the process, and the kernel removes it when its time is up.
 */
import { Flag } from "../../fib/netlink/message.ts";
import { Netlink, type Request } from "../../fib/netlink/socket.ts";
import { runToEnd } from "../../time/job.ts";
import { AF } from "../syscalls.ts";
import type { Endpoints } from "./repair.ts";

const NETLINK_XFRM = 6;
const Xfrm = { deletePolicy: 0x14, getPolicy: 0x15, updatePolicy: 0x19 } as const;
/** Offsets in `xfrm_userpolicy_info`, which begins with the selector. */
const Policy = { limits: 56, expiry: 96, priority: 152, direction: 160, action: 161, length: 168 } as const;
const DIRECTIONS = { in: 0, out: 1 } as const;
const [TCP, DISCARD] = [6, 1];
/** Marks a policy as ours, and puts it ahead of those that IPsec daemons make. */
const PRIORITY = 193;

export type Direction = keyof typeof DIRECTIONS;

function policyFor({ local, remote }: Endpoints, direction: Direction, seconds: number): Buffer {
  const [from, to] = direction === "in" ? [remote, local] : [local, remote];
  const policy = Buffer.alloc(Policy.length);
  policy.writeUInt32BE(to.address, 0);
  policy.writeUInt32BE(from.address, 16);
  policy.fill(0xff, 32, 40);
  policy.writeUInt16BE(to.port, 32);
  policy.writeUInt16BE(from.port, 36);
  policy.set([AF.inet, 0, 32, 32, TCP], 40);
  policy.fill(0xff, Policy.limits, Policy.limits + 32); // none on bytes or packets
  policy.writeUInt32LE(Math.max(1, Math.ceil(seconds)), Policy.expiry);
  policy.writeUInt32LE(PRIORITY, Policy.priority);
  policy.set([DIRECTIONS[direction], DISCARD], Policy.direction);
  return policy;
}

function withXfrm(use: (netlink: Netlink) => Request[]): void {
  const netlink = new Netlink(NETLINK_XFRM);
  try {
    const requests = use(netlink);
    const errors = requests.flatMap((request) => [...netlink.send([request]).values()]);
    const error = errors.find(({ code }) => code !== "ENOENT");
    if (error) throw error;
  } finally {
    netlink.close();
  }
}

export function block(connection: Endpoints, direction: Direction, seconds: number): void {
  const request = { type: Xfrm.updatePolicy, flags: Flag.create, parts: [policyFor(connection, direction, seconds)] };
  try {
    withXfrm(() => [request]);
  } catch (error) {
    const { code } = error as { code?: string };
    throw new Error(`Cannot block a connection: ${code}. That needs NET_ADMIN and the xfrm_user module`);
  }
}

/** Removes every block in this network namespace, or those of one direction. */
export function unblock(only?: Direction): void {
  withXfrm((netlink) => {
    const requests: Request[] = [];
    const visit = (policy: Buffer): void => {
      const isOurs = policy.readUInt32LE(Policy.priority) === PRIORITY && policy[Policy.action] === DISCARD;
      const direction = policy.readUInt8(Policy.direction);
      if (!isOurs || policy.readUInt32LE(Policy.expiry) === 0 || (only && direction !== DIRECTIONS[only])) return;
      const id = Buffer.concat([policy.subarray(0, Policy.limits), Buffer.of(0, 0, 0, 0, direction, 0, 0, 0)]);
      requests.push({ type: Xfrm.deletePolicy, flags: 0, parts: [id] });
    };
    runToEnd(netlink.dump(Xfrm.getPolicy, Buffer.alloc(0), visit));
    return requests;
  });
}
