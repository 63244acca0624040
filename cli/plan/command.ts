import { writeFileSync } from "node:fs";
import { counted } from "../../lib/daemon/text.ts";
import { explain } from "../../lib/grace/avoidance/account.ts";
import type { Verdict } from "../../lib/grace/avoidance/planner.ts";
import { readTopology } from "../lab/topology.ts";
import { type OutputOptions, report, table, UsageError } from "../output.ts";
import type { Router } from "../router.ts";
import { mapOfTopology, mapsOfDaemons, requireRouter } from "./map.ts";
import { picture } from "./picture.ts";
import { joins, loopThrough, type Outcome, type Pair, Study } from "./study.ts";

interface PlanOptions extends OutputOptions {
  readonly restart: string;
  readonly fail: readonly string[];
  readonly svg?: string;
}

const VERDICTS: readonly Verdict[] = ["safe", "patched", "fallback"];

function linkNamed(study: Study, text: string): Pair {
  const [a = "", b = "", extra] = text.split(",").map((name) => name.trim());
  if (!a || !b || extra !== undefined) throw new UsageError(`--fail takes two routers, as in A,B, not "${text}".`);
  for (const name of [a, b]) requireRouter([study.map], name);
  if (!study.map.arcs.some((arc) => joins(arc, [a, b]))) throw new Error(`There is no link between "${a}" and "${b}".`);
  return [a, b];
}

function conclusion({ verdict, reason }: Outcome, router: string): string {
  if (reason) return `Fallback. Its helpers would route around ${router}: ${explain(reason)}.`;
  return verdict === "safe"
    ? `Safe. ${router} stays on the path, and no patch is needed.`
    : `Patched. ${router} stays on the path.`;
}

function reportOne(study: Study, outcome: Outcome, options: PlanOptions): void {
  const { verdict, reason, risks, network } = outcome;
  const destinations = risks.flatMap((risk) => {
    const patches = risk.patches?.map(({ router, via }) => ({ router, via })) ?? null;
    const colors = Object.fromEntries(
      network.routers.map((router) => [router.node, risk.colors.get(router)?.reroutings.size ?? null]),
    );
    const loop = loopThrough(network.router(study.restarting), risk) ?? null;
    return risk.destinations.map((destination) => ({ destination, patches, loop, colors }));
  });
  const rows = destinations.map(({ destination, patches, loop }) => ({
    destination,
    trouble: loop ? `loop ${loop.join(" > ")}` : `dead end at ${study.restarting}`,
    patches: patches?.map(({ router, via }) => `${router} via ${via}`).join(", then ") ?? "none can help",
  }));
  report(options, { verdict, reason, destinations }, () =>
    [conclusion(outcome, study.restarting), ...(rows.length > 0 ? ["", table(rows)] : [])].join("\n"),
  );
}

/** Gives the worst failure. */
function reportAll(study: Study, options: PlanOptions): Pair[] {
  const failures = study.links().map((link) => {
    const { verdict, reason, risks } = study.fail([link]);
    const atRisk = risks.reduce((sum, { destinations }) => sum + destinations.length, 0);
    const patchers = new Set(risks.flatMap(({ patches = [] }) => patches.map(({ router }) => router)));
    return { link, verdict, reason, atRisk, patchingRouters: patchers.size };
  });
  const counts = Object.fromEntries(
    VERDICTS.map((verdict) => [verdict, failures.filter((failure) => failure.verdict === verdict).length]),
  );
  const notable = failures
    .filter(({ verdict }) => verdict !== "safe")
    .sort((a, b) => VERDICTS.indexOf(b.verdict) - VERDICTS.indexOf(a.verdict) || b.atRisk - a.atRisk);
  const summary = `Of ${counted(failures.length, "link")} that could fail while ${study.restarting} restarts: ${counts.safe} safe, ${counts.patched} patched, ${counts.fallback} fallback.`;
  report(options, { verdict: notable[0]?.verdict ?? "safe", ...counts, failures }, () =>
    [summary, ...(notable.length > 0 ? ["", table(notable)] : [])].join("\n"),
  );
  return notable.slice(0, 1).map(({ link }) => link);
}

export async function plan(topology: string | undefined, router: () => Router, options: PlanOptions): Promise<void> {
  const maps = topology ? [mapOfTopology(readTopology(topology))] : await mapsOfDaemons(router());
  const study = new Study(requireRouter(maps, options.restart), options.restart);
  const asked = options.fail.map((text) => linkNamed(study, text));
  const failed = asked.length > 0 ? asked : reportAll(study, options);
  const outcome = study.fail(failed);
  if (asked.length > 0) reportOne(study, outcome, options);
  const shown =
    outcome.risks.find(({ patches }) => !patches) ??
    outcome.risks.toReversed().sort((a, b) => (b.patches?.length ?? 0) - (a.patches?.length ?? 0))[0];
  if (options.svg) writeFileSync(options.svg, picture(study, failed, outcome, shown));
}
