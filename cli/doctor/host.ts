/** What `hitless doctor` asks of the machine: privileges, files, and the routing daemons that run beside ours. */
import { accessSync, constants, existsSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { Secret } from "../../lib/daemon/config/secret.ts";
import { settingsOf } from "../../lib/daemon/protocol.ts";
import { missingCapabilities } from "../../lib/io/capabilities.ts";
import { type Finding, objectsIn, type Patient, problem, warning } from "./finding.ts";

/** Other suites' processes, and which of our daemons each would compete with. */
const RIVALS: Readonly<Record<string, string>> = { ospfd: "ospf", ospf6d: "ospf3", isisd: "isis", ldpd: "ldp" };
const SUITES = ["bird", "bird6", "holod"];
const ZEBRA_PROTOCOLS = [187, 188, 193];

export function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

export const checkCapabilities = ({ daemons }: Patient): Finding[] =>
  missingCapabilities([...new Set(daemons.flatMap(({ capabilities }) => capabilities))]).map(problem);

export function* checkFiles({ file, configPath }: Patient): Iterable<Finding> {
  for (const key of ["run-dir", "state-dir"] as const) {
    let nearest = file[key];
    while (!existsSync(nearest)) nearest = dirname(nearest);
    if (!isWritable(nearest))
      yield problem(`${key} ${file[key]} cannot be written. Make it writable, or choose another.`);
    else if (nearest === file[key] && statSync(nearest).mode & constants.S_IWOTH)
      yield warning(
        `Any user can replace the files in ${nearest}. Run "chmod o-w ${nearest}", or choose another ${key}.`,
      );
  }
  const keyed = [...objectsIn(file)].filter((entry) => Object.values(entry).some((value) => value instanceof Secret));
  for (const path of new Set(keyed.map((entry) => String(entry["key-file"] ?? configPath)))) {
    if (statSync(path).mode & constants.S_IROTH)
      yield warning(`Any user can read the keys in ${path}. Run "chmod o-r ${path}".`);
  }
}

/** The processes of this network namespace that we may look at, by name. */
function processesHere(): Map<string, string> {
  const here = readlinkSync("/proc/self/ns/net");
  const found = new Map<string, string>();
  for (const pid of readdirSync("/proc").filter((name) => /^\d+$/.test(name))) {
    try {
      if (readlinkSync(`/proc/${pid}/ns/net`) === here)
        found.set(readFileSync(`/proc/${pid}/comm`, "utf8").trim(), pid);
    } catch {
      // It has ended, or it is another user's.
    }
  }
  return found;
}

export function* checkOtherDaemons({ file, daemons }: Patient): Iterable<Finding> {
  for (const [name, pid] of processesHere()) {
    const subject = `${name} is running, as process ${pid}`;
    const rival = daemons.find((daemon) => daemon.name === RIVALS[name]);
    if (rival) yield problem(`${subject}, and would compete with our ${rival.name}. Stop it.`);
    if (SUITES.includes(name))
      yield warning(`${subject}. Make sure that it runs none of our protocols on our interfaces.`);
    for (const daemon of name === "zebra" ? daemons : []) {
      const { protocol } = daemon.routeOwner(settingsOf(daemon, file).section);
      if (ZEBRA_PROTOCOLS.includes(protocol))
        yield problem(
          `${subject}, and takes routes of protocol ${protocol} for its own. Set ${daemon.name}.kernel.protocol to another number.`,
        );
    }
  }
}
