/** The rules of IS-IS's configuration that span several keys. */
import type * as z from "zod";

type Context = z.RefinementCtx<unknown>;

export function checkInterface(values: { name: string; metric: number; passive: boolean }, context: Context): void {
  if (values.metric > 0 || values.passive || values.name === "lo") return;
  context.addIssue({
    code: "custom",
    path: ["metric"],
    message: "may be 0 only on a passive interface. Use 1 or more.",
  });
}

interface IsisValues {
  level: string;
  "lsp-lifetime": number;
  "lsp-refresh": number;
  "default-route": { level?: string };
  leak: { "into-level-1": { enabled: boolean; filter: unknown[] } };
  interfaces: { level?: string }[];
  redistribute: { source: string | number; level?: string }[];
  kernel: { protocol: number };
}

export function checkIsis(values: IsisValues, context: Context): void {
  const refuse = (path: PropertyKey[], message: string): void => context.addIssue({ code: "custom", path, message });
  const checkLevel = (path: PropertyKey[], level = values.level): void => {
    if (values.level !== "level-1-2" && level !== values.level)
      refuse([...path, "level"], `is ${level}, but the router is ${values.level}. Change one.`);
  };
  if (values["lsp-refresh"] >= values["lsp-lifetime"])
    refuse(["lsp-refresh"], `must be shorter than lsp-lifetime, which is ${values["lsp-lifetime"]}. Lower it.`);
  const { enabled, filter } = values.leak["into-level-1"];
  if (enabled && values.level !== "level-1-2")
    refuse(["leak", "into-level-1"], "needs level level-1-2. Change the level, or remove this.");
  if (!enabled && filter.length > 0)
    refuse(["leak", "into-level-1", "filter"], "has no effect while leaking is off. Add enabled: true.");
  checkLevel(["default-route"], values["default-route"].level);
  for (const [index, { level }] of values.interfaces.entries()) checkLevel(["interfaces", index], level);
  for (const [index, { source, level }] of values.redistribute.entries()) {
    checkLevel(["redistribute", index], level);
    if ((source === "isis" ? 187 : source) === values.kernel.protocol)
      refuse(["redistribute", index, "source"], "names this daemon's own routes. Remove it.");
  }
}
