import { CHECKPOINT, type Checkpoint } from "../../daemons/ldp/checkpoint/format.ts";
import { verify } from "../../daemons/ldp/checkpoint/verify.ts";
import { counted, messageOf, printable } from "../../lib/daemon/text.ts";
import { readFileUpTo } from "../../lib/io/files.ts";
import { unseal } from "../../lib/nonstop/sealed.ts";
import { type OutputOptions, report } from "../output.ts";
import type { Router } from "../router.ts";

const MOST_LINES = 20;

export async function checkpoint(router: Router, options: OutputOptions): Promise<void> {
  const result = await router.ask<{ number: number; routers: number; file: string }>(
    "ldp",
    { command: "checkpoint" },
    { patience: 0 },
  );
  const { number, routers, file } = result;
  report(options, result, () => `Checkpoint ${number} is saved on ${counted(routers, "router")}, here in ${file}.`);
}

function load(path: string): Checkpoint {
  try {
    const bytes = readFileUpTo(path);
    if (!bytes) throw new Error("there is no such file");
    return unseal(CHECKPOINT, bytes);
  } catch (error) {
    throw new Error(`Cannot read ${path}: ${messageOf(error)}.`);
  }
}

function listed(title: string, lines: readonly string[]): string[] {
  const rest = lines.length > MOST_LINES ? [`And ${lines.length - MOST_LINES} more, which --json lists.`] : [];
  return lines.length === 0
    ? []
    : [`${title}:`, ...[...lines.slice(0, MOST_LINES), ...rest].map((line) => `  ${printable(line)}`)];
}

export function verifyCheckpoint(paths: readonly string[], options: OutputOptions): void {
  const verdict = verify(paths.map(load));
  const { number, routers, missing, inconsistencies, loops, deadEnds } = verdict;
  const consistent = inconsistencies.length === 0;
  const heading =
    `Checkpoint ${number} of ${counted(routers, "router")} is ${consistent ? "" : "not "}consistent. It has ` +
    `${counted(verdict.paths, "path")}, ${counted(loops.length, "loop")} and ${counted(deadEnds.length, "dead end")}.`;
  const sections = {
    Inconsistencies: inconsistencies,
    Loops: loops,
    "Dead ends": deadEnds,
    "Not checked, for want of a file": missing,
  };
  report(options, { consistent, ...verdict }, () =>
    [heading, ...Object.entries(sections).flatMap(([title, lines]) => listed(title, lines))].join("\n"),
  );
  if (!consistent || loops.length > 0 || deadEnds.length > 0) process.exitCode = 1;
}
