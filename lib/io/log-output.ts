import { constants, fstatSync, openSync, writeSync } from "node:fs";
import { constants as os } from "node:os";
import { sys } from "./syscalls.ts";

const STDERR = 2;
const MSG_DONTWAIT = 0x40;
const LARGEST_BACKLOG = 1 << 20;
const RETRY = 100;

/** Gives the count of bytes disposed of: 0 while the reader is behind, and all of them once it is gone. */
type TryWrite = (bytes: Buffer) => number;

function nonBlockingStderr(): TryWrite {
  const stat = fstatSync(STDERR);
  if (stat.isSocket()) {
    return (bytes) => {
      const sent = sys.sendto(STDERR, bytes, MSG_DONTWAIT);
      if (sent >= 0) return sent;
      return sent === -os.errno.EAGAIN ? 0 : bytes.length;
    };
  }
  let fd = STDERR;
  try {
    // O_NONBLOCK on the inherited descriptor would be shared with every process that has it.
    if (!stat.isFile())
      fd = openSync("/proc/self/fd/2", constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  } catch {
    fd = (process.stderr as { fd: number }).fd; // another user's pipe, which Node.js makes non-blocking
  }
  return (bytes) => {
    try {
      return writeSync(fd, bytes);
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === "EAGAIN" ? 0 : bytes.length;
    }
  };
}

/** Standard error, which never blocks: while its reader stalls, a megabyte is kept and further lines are dropped. */
export class LogOutput {
  dropped = 0;
  private readonly tryWrite = nonBlockingStderr();
  private readonly backlog: Buffer[] = [];
  private backlogBytes = 0;

  write(line: string): void {
    if (this.backlogBytes > LARGEST_BACKLOG) {
      this.dropped++;
      return;
    }
    const bytes = Buffer.from(line);
    this.backlogBytes += bytes.length;
    if (this.backlog.push(bytes) === 1) this.drain();
  }

  private drain(): void {
    for (let next = this.backlog[0]; next; next = this.backlog[0]) {
      const written = this.tryWrite(next);
      this.backlogBytes -= written;
      if (written < next.length) {
        this.backlog[0] = next.subarray(written);
        setTimeout(() => this.drain(), RETRY).unref();
        return;
      }
      this.backlog.shift();
    }
  }
}
