import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

/** A directory that any user can enter, until the file's tests end. */
export function workDirectory(): string {
  const directory = mkdtempSync(join(tmpdir(), "hitless-packaging-"));
  chmodSync(directory, 0o755);
  afterAll(() => rmSync(directory, { recursive: true, force: true }), 300_000);
  return directory;
}

/** Runs a script as from an operator's shell, without what `npm run` has put in our environment. Gives its output. */
export async function sh(script: string, { env = {}, ...options } = {}): Promise<string> {
  const clean = Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_(nodedir|registry)$)|NODE_ENV$)/.test(name),
  );
  const PATH = process.env.PATH.split(":")
    .filter((entry) => !entry.includes("node_modules"))
    .join(":");
  const child = spawn("sh", ["-ec", script], {
    env: { ...Object.fromEntries(clean), PATH, ...env },
    stdio: ["ignore", "pipe", "pipe"],
    ...options,
  });
  let [stdout, stderr] = ["", ""];
  child.stdout.on("data", (text) => (stdout += text));
  child.stderr.on("data", (text) => (stderr += text));
  const [status] = await once(child, "close");
  if (status !== 0) throw new Error(`${script}\nfailed:\n${stdout.slice(-4000)}${stderr.slice(-4000)}`);
  return stdout.trim();
}
