/** A lab lives in a process with a network namespace of its own, and for anyone but root a user namespace too. */
import { spawnSync } from "node:child_process";
import { programPath } from "../../lib/io/package.ts";

const CURE = `A lab needs to create namespaces, and this system does not allow it. Either run it as root, or allow user namespaces:
  Ubuntu 24.04 and later:  sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
  Debian 10 and earlier:   sudo sysctl kernel.unprivileged_userns_clone=1
  elsewhere:               sudo sysctl user.max_user_namespaces=10000
  in Docker:               docker run --privileged`;

/** The arguments of `unshare` that run this `hitless` command in isolation. */
export function isolated(command: readonly string[], { endsWithUs }: { endsWithUs: boolean }): string[] {
  const choices = [["--net"], ["--user", "--map-root-user", "--net"]];
  const probes = choices.map((flags) => ({
    flags,
    ...spawnSync("unshare", [...flags, "setpriv", "--pdeathsig", "TERM", "true"]),
  }));
  if (probes.some(({ error, status }) => error || status === 127))
    throw new Error("A lab needs unshare, setpriv and nsenter. Install util-linux.");
  const flags = probes.find(({ status }) => status === 0)?.flags;
  if (!flags) throw new Error(CURE);
  return [
    ...flags,
    ...(endsWithUs ? ["setpriv", "--pdeathsig", "TERM"] : []),
    process.execPath,
    programPath("hitless"),
    ...command,
  ];
}

/** Runs `cleanUp` however the process ends, short of SIGKILL. */
export function onAnyExit(cleanUp: () => void): void {
  process.on("exit", cleanUp);
  for (const [signal, number] of [
    ["SIGHUP", 1],
    ["SIGINT", 2],
    ["SIGTERM", 15],
  ] as const)
    process.on(signal, () => process.exit(128 + number));
}
