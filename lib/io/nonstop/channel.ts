/** Messages between a daemon and the keeper of its connections. One may carry a descriptor. */

import { join } from "node:path";
import type { Ipv4 } from "../../net/address.ts";
import type { Positions } from "../../net/transport.ts";
import type { Parting } from "../../nonstop/host.ts";
import { AF, must, POLL, sys, wouldBlock } from "../syscalls.ts";

const CUSTODY_VERSION = 1;
const PATIENCE = 5000;

/** What cannot be read back from a socket. */
export interface Papers {
  readonly name: string;
  readonly remote: Ipv4;
  /** The MD5 key, in hexadecimal. */
  readonly key?: string | undefined;
  /** Added to the kernel's counters, which begin anew in a restored socket. */
  readonly offset: Positions;
}

export type CustodyMessage =
  | { readonly type: "connection"; readonly papers: Papers }
  | { readonly type: "entrust"; readonly name: string; readonly parting: Parting }
  | { readonly type: "release"; readonly name: string }
  | { readonly type: "crashed" }
  /** From the keeper, after each connection that it holds. */
  | { readonly type: "that-is-all"; readonly crashed: boolean };

export const keeperPath = (runDir: string, daemon: string): string => join(runDir, `${daemon}.keep`);

export const unixAddress = (path: string): Buffer => Buffer.concat([Buffer.of(AF.unix, 0), Buffer.from(`${path}\0`)]);

export function send(channel: number, message: CustodyMessage, fd = -1): void {
  const bytes = Buffer.from(JSON.stringify({ version: CUSTODY_VERSION, ...message }));
  let result = sys.sendWithDescriptor(channel, bytes, fd);
  if (wouldBlock(result) && sys.poll(channel, POLL.out, PATIENCE) > 0)
    result = sys.sendWithDescriptor(channel, bytes, fd);
  must("pass on a connection", result);
}

const received = Buffer.allocUnsafeSlow(256 << 10);

/** Gives `waiting` if no message has come. One that we cannot understand ends the channel. */
export function receive(channel: number, waits = false): { message: CustodyMessage; fd: number } | "waiting" | "ended" {
  const fd = Buffer.alloc(4);
  if (waits) sys.poll(channel, POLL.in, PATIENCE);
  const length = sys.receiveWithDescriptor(channel, received, fd);
  if (length <= 0) return wouldBlock(length) ? "waiting" : "ended";
  try {
    const message = JSON.parse(received.toString("utf8", 0, length));
    return message.version === CUSTODY_VERSION ? { message, fd: fd.readInt32LE() } : "ended";
  } catch {
    return "ended";
  }
}
