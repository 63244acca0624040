import * as fs from "node:fs";
import { dirname, join } from "node:path";
import type { Files } from "../nonstop/host.ts";

const LARGEST_FILE = 1 << 30;

function withFile<T>(path: string, flags: string | number, use: (fd: number) => T): T {
  const fd = fs.openSync(path, flags, 0o600);
  try {
    return use(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** Private to its owner, and whole or not there. */
export function replaceFile(path: string, parts: readonly Buffer[], durable = false): void {
  const draft = `${path}.new`;
  fs.rmSync(draft, { force: true });
  try {
    withFile(draft, "wx", (fd) => {
      for (const part of parts) fs.writeFileSync(fd, part);
      if (durable) fs.fsyncSync(fd);
    });
    fs.renameSync(draft, path);
  } catch (error) {
    fs.rmSync(draft, { force: true });
    throw error;
  }
  if (durable) withFile(dirname(path), "r", fs.fsyncSync);
}

export function readFileUpTo(path: string, limit: number = LARGEST_FILE): Buffer | undefined {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (stats && !stats.isFile()) throw new Error(`${path} is not a file`);
  if (stats && stats.size > limit) throw new Error(`${path} is larger than ${limit >> 20} MB`);
  return stats && fs.readFileSync(path);
}

export function filesIn(directory: string): Files {
  const pathOf = (name: string): string => join(directory, name);
  return {
    names: () => (fs.existsSync(directory) ? fs.readdirSync(directory) : []),
    read: (name) => readFileUpTo(pathOf(name)),
    readInto: (buffer, name, offset) =>
      withFile(pathOf(name), "r", (fd) => fs.readSync(fd, buffer, 0, buffer.length, offset)),
    append: (name, bytes) =>
      withFile(pathOf(name), fs.constants.O_WRONLY | fs.constants.O_APPEND, (fd) => fs.writeFileSync(fd, bytes)),
    replace(name: string, parts: readonly Buffer[], durable?: boolean): void {
      fs.mkdirSync(directory, { recursive: true, mode: 0o750 });
      replaceFile(pathOf(name), parts, durable);
    },
    rename: (from, to) => fs.renameSync(pathOf(from), pathOf(to)),
    remove: (name) => fs.rmSync(pathOf(name), { force: true }),
  };
}
