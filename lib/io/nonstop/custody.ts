import type { Host } from "../../daemon/host.ts";
import { isSupervised } from "../../daemon/supervision.ts";
import { messageOf } from "../../daemon/text.ts";
import type { Connection } from "../../net/transport.ts";
import type { Custody, Inheritance } from "../../nonstop/host.ts";
import { AF, must, SOCK, sys } from "../syscalls.ts";
import { TcpConnection } from "../tcp.ts";
import { type CustodyMessage, keeperPath, receive, send, unixAddress } from "./channel.ts";

function takeInheritance(channel: number): Inheritance {
  const connections = new Map<string, Connection>();
  for (let next = receive(channel, true); typeof next !== "string"; next = receive(channel, true)) {
    const { message, fd } = next;
    if (message.type === "that-is-all") return { connections, crashed: message.crashed };
    if (message.type !== "connection" || fd < 0) continue;
    const { name, remote, key, offset } = message.papers;
    connections.set(name, new TcpConnection(fd, remote, key ? Buffer.from(key, "hex") : undefined, false, offset));
  }
  for (const connection of connections.values()) connection.close();
  throw new Error("it does not answer");
}

/** The daemon's side of the supervisor's `Keeper`. */
export function openCustody({ log }: Pick<Host, "log">, runDir: string, daemon: string): Custody | undefined {
  if (!isSupervised()) return undefined;
  const channel = must("open a socket", sys.socket(AF.unix, SOCK.packets, 0));
  let inheritance: Inheritance;
  try {
    must("reach it", sys.connect(channel, unixAddress(keeperPath(runDir, daemon))));
    inheritance = takeInheritance(channel);
  } catch (error) {
    log.warn({ event: "non-stop" }, `The supervisor cannot hold our connections: ${messageOf(error)}.`);
    return undefined;
  }
  const tell = (message: CustodyMessage): void => {
    try {
      send(channel, message);
    } catch {
      // The supervisor is gone, and its copies with it.
    }
  };
  process.on("exit", (status) => status !== 0 && tell({ type: "crashed" }));
  return {
    inherit: () => inheritance,
    keep(name: string, connection: Connection): void {
      const { fd, remote, key, offset } = connection as TcpConnection;
      send(channel, { type: "connection", papers: { name, remote, key: key?.toString("hex"), offset } }, fd);
    },
    entrust: (name, parting) => tell({ type: "entrust", name, parting }),
    release: (name) => tell({ type: "release", name }),
  };
}
