import { mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Store } from "../daemon/host.ts";

const LARGEST_FILE = 256 << 20;

/** Files are renamed into place but not synced: they have to outlive a process, and a reboot voids them. */
export class DirectoryStore implements Store {
  constructor(private readonly directory: string) {}

  read(name: string): string | undefined {
    const path = join(this.directory, name);
    const size = statSync(path, { throwIfNoEntry: false })?.size;
    if (size === undefined) return undefined;
    if (size > LARGEST_FILE) throw new Error(`${path} is larger than ${LARGEST_FILE >> 20} MB`);
    return readFileSync(path, "utf8");
  }

  write(name: string, contents: string): void {
    const path = join(this.directory, name);
    mkdirSync(this.directory, { recursive: true, mode: 0o750 });
    writeFileSync(`${path}.new`, contents, { mode: 0o600 });
    renameSync(`${path}.new`, path);
  }
}
