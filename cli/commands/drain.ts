import { type OutputOptions, report } from "../output.ts";
import type { Router } from "../router.ts";
import { statusOf } from "./status.ts";

export async function drain(router: Router, drained: boolean, options: OutputOptions): Promise<void> {
  const answers = await router.askEach<boolean>({ command: "drain", drained });
  const daemons = [...answers].filter(([, applies]) => applies).map(([name]) => name);
  const absent = (await statusOf(router)).daemons.filter(
    ({ name }) => ![...answers.keys()].some((answered) => answered === name),
  );
  if (absent.length > 0)
    throw new Error(`${absent.map(({ name }) => name).join(", ")} did not answer. Try again once it runs.`);
  if (daemons.length === 0) throw new Error("No daemon here routes transit traffic.");
  const effect = drained
    ? "Transit traffic is moving to other paths, where there are any"
    : "Transit traffic may return";
  report(options, { drained, daemons }, () => `${effect} (${daemons.join(", ")}).`);
}
