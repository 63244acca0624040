// The programs that tests run beside ours, and the Debian package of each.
import { spawnSync } from "node:child_process";
import { existsSync, rmSync, writeFileSync } from "node:fs";

export const PEERS = {
  frr: "/usr/lib/frr/zebra",
  bird2: "/usr/sbin/bird",
  tshark: "/usr/bin/tshark",
  iproute2: "/bin/ip",
  nftables: "/usr/sbin/nft",
  prometheus: "/usr/bin/promtool",
  systemd: "/usr/bin/systemd-analyze",
  kmod: "/sbin/modprobe",
  "user-mode-linux": "/usr/bin/linux.uml",
};

/** Only for `npm run test:packaging`. */
export const PACKAGERS = {
  buildah: "/usr/bin/buildah",
  mmdebstrap: "/usr/bin/mmdebstrap",
  "docker-compose": "/usr/bin/docker-compose",
};

export const missingPeers = (names) => names.filter((name) => !existsSync(PEERS[name] ?? PACKAGERS[name]));

/** As root on Debian or Ubuntu, installs what is missing. Anywhere, names what is missing still. */
export function installPeers(peers = PEERS) {
  const names = Object.keys(peers);
  if (missingPeers(names).length > 0 && process.getuid() === 0 && existsSync("/usr/bin/apt-get")) {
    // With this policy in place, a package's scripts start no service.
    const policy = "/usr/sbin/policy-rc.d";
    const isOurs = !existsSync(policy);
    const missing = missingPeers(names);
    const options = { stdio: "inherit", env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" } };
    if (isOurs) writeFileSync(policy, "#!/bin/sh\nexit 101\n", { mode: 0o755 });
    try {
      spawnSync("apt-get", ["update", "-qq"], options);
      spawnSync("apt-get", ["install", "-y", "-qq", "--no-install-recommends", ...missing], options);
    } finally {
      if (isOurs) rmSync(policy);
    }
    // Nor should one start at the next boot.
    const units = { frr: "frr", bird2: "bird", prometheus: "prometheus" };
    for (const name of missing.filter((peer) => peer in units)) spawnSync("systemctl", ["disable", units[name]]);
  }
  if (missingPeers(names).length > 0)
    console.warn(`Not installed: ${missingPeers(names).join(", ")}. The tests that need them are skipped.`);
}

/**
 * Runs Node.js in a network namespace that is wired to nothing, and where possible with all that it starts ending with it.
 * `keepNetwork` is for tests that download, and that start their daemons in namespaces of their own.
 */
export function runIsolated(args, { keepNetwork = false } = {}) {
  const net = keepNetwork ? [] : ["--net"];
  const user = process.getuid() === 0 ? [] : ["--user", "--map-root-user"];
  const choices = [
    [...user, ...net, "--pid", "--fork", "--kill-child", "--mount-proc"],
    [...user, ...net],
  ];
  const flags = choices.find((choice) => spawnSync("unshare", [...choice, "true"]).status === 0);
  if (!flags) console.warn("Namespaces cannot be made here. The tests that run daemons are skipped.");
  const env = { ...process.env, HITLESS_TEST_NAMESPACE: flags ? (user.length > 0 ? "user" : "root") : "" };
  if (!keepNetwork) delete env.NODE_EXTRA_CA_CERTS; // it slows each start of Node.js
  // The shell stays as the namespace's first process, and reaps the orphans.
  const [command, ...rest] = flags
    ? ["unshare", ...flags, "sh", "-c", '"$@"; exit $?', "sh", process.execPath, ...args]
    : [process.execPath, ...args];
  return spawnSync(command, rest, { stdio: "inherit", env }).status ?? 1;
}
