import { readFileSync, writeFileSync } from "node:fs";

/** `path` is below /proc/sys, with slashes, since an interface's name may hold a dot. */
export function readSysctl(path: string): number | undefined {
  try {
    return Number(readFileSync(`/proc/sys/${path}`, "utf8"));
  } catch {
    return undefined;
  }
}

/** Gives the cure if it cannot be set, as in a container where /proc/sys is read-only. */
export function setSysctl(path: string, value: number): string | undefined {
  try {
    if (readSysctl(path) !== value) writeFileSync(`/proc/sys/${path}`, `${value}`);
    return undefined;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return `Cannot set ${path} (${code}). Run "sysctl ${path}=${value}", or in Docker pass it with --sysctl.`;
  }
}
