import { closeSync } from "node:fs";
import { AF, must, POLL, SOCK, sys, wouldBlock } from "../../io/syscalls.ts";
import type { Request } from "./client.ts";
import { CONTROL_VERSION, type ControlReply, controlPath } from "./messages.ts";

const received = Buffer.allocUnsafeSlow(64 << 10);

/** As `ask`, but it blocks: for a process that answers as promptly as the kernel does. `patience` is for each wait. */
export function askNow<Answer>(runDir: string, name: string, request: Request, patience: number): Answer {
  const fd = must("open a socket", sys.socket(AF.unix, SOCK.stream, 0));
  const whenReady = (event: number, call: () => number): number => {
    for (;;) {
      const result = call();
      if (!wouldBlock(result)) return must(`talk to the ${name}`, result);
      if (sys.poll(fd, event, patience) <= 0) throw new Error(`The ${name} does not answer`);
    }
  };
  const chunks: Buffer[] = [];
  try {
    const address = Buffer.concat([Buffer.of(AF.unix, 0), Buffer.from(`${controlPath(runDir, name)}\0`)]);
    must(`reach the ${name}`, sys.connect(fd, address));
    let unsent = Buffer.from(`${JSON.stringify({ version: CONTROL_VERSION, ...request })}\n`);
    while (unsent.length > 0) unsent = unsent.subarray(whenReady(POLL.out, () => sys.sendto(fd, unsent, 0)));
    const read = (): number => whenReady(POLL.in, () => sys.recvfrom(fd, received, 0));
    for (let length = read(); length > 0; length = read()) chunks.push(Buffer.from(received.subarray(0, length)));
  } finally {
    closeSync(fd);
  }
  let rows: unknown[] | undefined;
  for (const line of Buffer.concat(chunks).toString().split("\n").slice(0, -1)) {
    const reply: ControlReply = JSON.parse(line);
    if ("error" in reply) throw new Error(reply.error);
    if ("result" in reply) return (rows ?? reply.result) as Answer;
    rows ??= [];
    rows.push(...reply.rows);
  }
  throw new Error(`The ${name} went away before it had answered`);
}
