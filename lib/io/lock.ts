import { closeSync, mkdirSync, openSync } from "node:fs";
import { join } from "node:path";
import type { Cancel } from "../time/clock.ts";
import { sys } from "./syscalls.ts";

const EXCLUSIVE_WITHOUT_WAITING = 2 | 4;

/** Claims a name in the run directory. The kernel drops the claim when the process ends, however it ends. */
export function tryLock(runDir: string, name: string): Cancel | undefined {
  mkdirSync(runDir, { recursive: true, mode: 0o755 });
  const fd = openSync(join(runDir, `${name}.lock`), "a", 0o600);
  if (sys.flock(fd, EXCLUSIVE_WITHOUT_WAITING) === 0) return () => closeSync(fd);
  closeSync(fd);
  return undefined;
}
