import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { suggestion } from "../../lib/daemon/text.ts";
import { isolated, onAnyExit } from "../lab/isolation.ts";
import { Lab } from "../lab/lab.ts";
import { parseTopology } from "../lab/topology.ts";
import { Traffic, type TrafficCount } from "../lab/traffic.ts";
import { type OutputOptions, report, table, UsageError } from "../output.ts";
import type { Case, Scene } from "./scene.ts";
import { SCENES } from "./scenes.ts";

interface Result extends TrafficCount {
  readonly scene: string;
  readonly case: string;
  readonly graceful: boolean;
}

/** Packets that must arrive in a row: before the first case, and after each, so that late effects are counted too. */
const LEAD_IN = 300;
const AFTERMATH = 2000;

function scenesNamed(names: readonly string[]): readonly Scene[] {
  const known = SCENES.map(({ name }) => name);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown) throw new UsageError(`The demo has no scene "${unknown}". ${suggestion(unknown, known)}`);
  return SCENES.filter(({ name }) => names.length === 0 || names.includes(name));
}

async function play(lab: Lab, scene: Scene, { title, act }: Case, progress: NodeJS.WriteStream): Promise<TrafficCount> {
  const traffic = new Traffic(lab.router(scene.traffic[0]), lab.router(scene.traffic[1]));
  const line = ({ sent, lost }: TrafficCount): string =>
    `  ${title.padEnd(44)} sent ${String(sent).padStart(6)}   lost ${String(lost).padStart(5)}`;
  const ticker = setInterval(
    () => progress.isTTY && progress.write(`\r${line({ sent: traffic.sent, lost: traffic.sent - traffic.received })}`),
    100,
  );
  if (!progress.isTTY) progress.write(`  ${title} ...\n`);
  let remark: unknown;
  try {
    await lab.until("traffic to flow", () => traffic.flowing(LEAD_IN));
    remark = await act(lab);
    const sentByThen = traffic.sent;
    await lab.until("traffic to flow again", () => traffic.sent > sentByThen + AFTERMATH && traffic.flowing(AFTERMATH));
  } finally {
    clearInterval(ticker);
    await traffic.stop();
  }
  const count = await traffic.stop();
  progress.write(`${progress.isTTY ? "\r" : ""}${line(count)}\n`);
  if (typeof remark === "string") progress.write(`    ${remark}\n`);
  return count;
}

/** The demo itself, in a namespace of its own. */
export async function perform(names: readonly string[], options: OutputOptions): Promise<void> {
  const progress = options.json ? process.stderr : process.stdout;
  const results: Result[] = [];
  let lab: Lab | undefined;
  onAnyExit(() => lab?.destroy());
  for (const scene of scenesNamed(names)) {
    const obstacle = scene.obstacle?.();
    progress.write(`\n${scene.story}\n  ${obstacle ? `skipped: ${obstacle}` : "starting the routers ..."}\n`);
    if (obstacle) continue;
    lab = new Lab(parseTopology(scene.name, scene.topology), mkdtempSync(join(tmpdir(), "hitless-demo-")));
    try {
      lab.build();
      await lab.start();
      await scene.prepare?.(lab);
      const probe = new Traffic(lab.router(scene.traffic[0]), lab.router(scene.traffic[1]));
      await lab.until("traffic to flow", () => probe.flowing(LEAD_IN)).finally(() => probe.stop());
      for (const one of scene.cases)
        results.push({
          scene: scene.name,
          case: one.title,
          graceful: one.graceful,
          ...(await play(lab, scene, one, progress)),
        });
    } finally {
      lab.destroy();
    }
  }
  const failed = results.some(({ graceful, lost }) => graceful && lost > 0);
  report(
    options,
    { cases: results },
    () => `\n${table(results)}\n\n${failed ? "A graceful case lost packets." : "No graceful case lost a packet."}`,
  );
  process.exitCode = failed ? 1 : 0;
}

export async function demo(names: readonly string[], options: OutputOptions): Promise<void> {
  scenesNamed(names);
  const child = spawn(
    "unshare",
    isolated(["perform", ...names, ...(options.json ? ["--json"] : [])], { endsWithUs: true }),
    { stdio: "inherit" },
  );
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => child.kill(signal));
  const [code] = await once(child, "exit");
  process.exitCode = code ?? 1;
}
