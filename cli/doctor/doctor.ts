import { counted, printable } from "../../lib/daemon/text.ts";
import { KernelLinks } from "../../lib/fib/netlink/links.ts";
import { systemClock } from "../../lib/io/clock.ts";
import { daemonsIn, loadConfig } from "../config.ts";
import { type OutputOptions, report } from "../output.ts";
import type { Check } from "./finding.ts";
import { checkCapabilities, checkFiles, checkOtherDaemons } from "./host.ts";
import { checkForwarding, checkInterfaces, checkMpls } from "./network.ts";

const CHECKS: Readonly<Record<string, Check>> = {
  capabilities: checkCapabilities,
  files: checkFiles,
  interfaces: checkInterfaces,
  forwarding: checkForwarding,
  mpls: checkMpls,
  "other daemons": checkOtherDaemons,
};

/** Judges the machine by the configuration, and changes nothing. */
export function doctor(configPath: string, options: OutputOptions): void {
  const { file } = loadConfig(configPath);
  const links = new KernelLinks(systemClock);
  const patient = { configPath, file, daemons: daemonsIn(file), links };
  const checks = Object.entries(CHECKS).map(([name, check]) => ({ name, findings: [...check(patient)] }));
  links.close();
  const count = (level: string): number =>
    checks.flatMap(({ findings }) => findings).filter((finding) => finding.level === level).length;
  const [problems, warnings] = [count("problem"), count("warning")];
  const lines = checks.flatMap(({ name, findings }) =>
    findings.length === 0
      ? `ok       ${name}`
      : findings.map(({ level, message }) => `${level}  ${name}: ${printable(message)}`),
  );
  report(
    options,
    { problems, warnings, checks },
    () => `${lines.join("\n")}\n\n${counted(problems, "problem")}, ${counted(warnings, "warning")}.`,
  );
  if (problems > 0) process.exitCode = 1;
}
