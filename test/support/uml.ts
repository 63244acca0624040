/** Runs a story on a real kernel with MPLS: Debian's user-mode Linux, an ordinary process with no network device. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { build } from "esbuild";
import { packageRoot } from "../../lib/io/package.ts";

/** For `testWith`. */
export const UML_NEEDS = ["root", "iproute2", "kmod", "user-mode-linux"];

const PASSED = "the story has passed";

const entry = (file: string, name: string) => `
  import { ${name} as story } from ${JSON.stringify(file)};
  const endings = [];
  let state = "pass";
  await story({ onTestFinished: (ending) => endings.push(ending) }).catch((error) => {
    state = "fail";
    console.log(error);
  });
  for (const ending of endings) await ending({ task: { result: { state } } });
  if (state === "pass") console.log("${PASSED}");
  process.exit(0);`;

const init = (program: string, scratch: string) => `#!/bin/sh
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=${scratch} HOME=${scratch}
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t tmpfs none /run; mount -t tmpfs none ${scratch}
mkdir -p /run/m/lib/modules; ln -s /usr/lib/uml/modules/$(uname -r) /run/m/lib/modules/
modprobe -d /run/m -a veth bridge ipv6 mpls_router mpls_iptunnel
${process.execPath} ${program} 2>&1 | cat
echo o > /proc/sysrq-trigger; sleep 10
`;

/**
 * Calls the export `name` of `file` there, with a context that `Testbed.build` takes. The file cannot import Vitest,
 * so it asserts with node:assert. Gives what it printed, and throws that if it failed. Everything is several times
 * slower there, and on one processor, so keep to few processes and long hold times.
 */
export async function underUml(file: string, name: string, limit = 200): Promise<string> {
  const program = join(packageRoot, "build", "uml", `${basename(file, ".ts")}-${name}.mjs`);
  const stdin = { contents: entry(file, name), resolveDir: packageRoot };
  await build({ stdin, outfile: program, bundle: true, packages: "external", format: "esm", platform: "node" });
  const directory = mkdtempSync(join(tmpdir(), "hitless-uml-"));
  chmodSync(directory, 0o755); // FRR runs as a user of its own
  mkdirSync(join(directory, "scratch"));
  writeFileSync(join(directory, "init"), init(program, join(directory, "scratch")), { mode: 0o755 });
  const options = `mem=2G rootfstype=hostfs ro init=${directory}/init uml_dir=${directory} con=null con0=null,fd:1 quiet`;
  const kernel = spawn("linux.uml", options.split(" "), { detached: true, stdio: ["ignore", "pipe", "pipe"] });
  const end = () => {
    try {
      process.kill(-kernel.pid, "SIGKILL");
    } catch {
      // It has ended already.
    }
  };
  let output = "";
  for (const stream of [kernel.stdout, kernel.stderr]) stream.on("data", (text) => (output += text));
  const timeout = setTimeout(end, limit * 1000);
  kernel.on("exit", end);
  await once(kernel, "close");
  clearTimeout(timeout);
  rmSync(directory, { recursive: true, force: true });
  if (!output.includes(PASSED)) throw new Error(`${name} failed under user-mode Linux:\n${output.slice(-20_000)}`);
  return output;
}
