import { closeSync } from "node:fs";
import { AF, SOCK, sys } from "./syscalls.ts";

/** Tells the service manager of our state, as sd_notify(3) does. Without one, it does nothing. */
export function notifySystemd(...assignments: string[]): void {
  const path = process.env.NOTIFY_SOCKET;
  const fd = path ? sys.socket(AF.unix, SOCK.datagram, 0) : -1;
  if (!path || fd < 0) return;
  const address = Buffer.concat([Buffer.of(AF.unix, 0), Buffer.from(path.replace(/^@/, "\0"))]);
  sys.sendto(fd, Buffer.from(assignments.join("\n")), 0, address);
  closeSync(fd);
}
