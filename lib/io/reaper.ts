import { readdirSync, readFileSync } from "node:fs";
import { sys } from "./syscalls.ts";

const INTERVAL = 1000;

function zombieChildren(): number[] {
  return readdirSync("/proc").flatMap((name) => {
    try {
      return /^\d+$/.test(name) && /\) Z 1 [^)]*$/.test(readFileSync(`/proc/${name}/stat`, "utf8")) ? Number(name) : [];
    } catch {
      return [];
    }
  });
}

/**
 * As a container's first process, we inherit its orphans. Node.js collects only the children that it started, and must
 * be left to, so a zombie is ours to reap once it has lain there for a while.
 */
export function reapOrphans(): void {
  if (process.pid !== 1) return;
  let timer: NodeJS.Timeout | undefined;
  const look = (seenBefore: readonly number[]): void => {
    for (const pid of seenBefore) sys.reap(pid);
    const zombies = zombieChildren();
    timer = zombies.length > 0 ? setTimeout(look, INTERVAL, zombies).unref() : undefined;
  };
  process.on("SIGCHLD", () => timer ?? look([]));
  look([]);
}
