import { closeSync, openSync } from "node:fs";
import { must, sys } from "./syscalls.ts";

const CLONE_NEWNET = 0x40000000;

const openCurrent = (): number => openSync("/proc/thread-self/ns/net", "r");

function thenReturn<T>(action: () => T): T {
  const home = openCurrent();
  try {
    return action();
  } finally {
    must("return to our network namespace", sys.setns(home, CLONE_NEWNET));
    closeSync(home);
  }
}

/** A new network namespace. It has no name, so it vanishes with the last process that uses it. */
export class Namespace {
  readonly fd: number = thenReturn(() => {
    must("create a network namespace", sys.unshare(CLONE_NEWNET));
    return openCurrent();
  });

  /** Sockets opened and processes spawned during the call belong to the namespace. */
  enter<T>(action: () => T): T {
    return thenReturn(() => {
      must("enter a network namespace", sys.setns(this.fd, CLONE_NEWNET));
      return action();
    });
  }

  close(): void {
    closeSync(this.fd);
  }
}
