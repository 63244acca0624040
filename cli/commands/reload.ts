import { readTextFile } from "../../lib/daemon/config/document.ts";
import type { ReloadReport } from "../../lib/daemon/daemon.ts";
import { type OutputOptions, report } from "../output.ts";
import type { Router } from "../router.ts";

async function reloadStandalone(router: Router, dryRun: boolean): Promise<ReloadReport> {
  const text = readTextFile(router.configPath);
  const reports = [...(await router.askEach<ReloadReport>({ command: "reload", text, dryRun: true })).values()];
  if (!dryRun) await router.askEach({ command: "reload", text, dryRun });
  return {
    changes: [...new Set(reports.flatMap(({ changes }) => changes))],
    resets: reports.flatMap(({ resets }) => resets),
  };
}

export async function reload(router: Router, options: OutputOptions & { readonly dryRun?: boolean }): Promise<void> {
  const dryRun = options.dryRun ?? false;
  const result =
    (await router.askSupervisor<ReloadReport>({ command: "reload", dryRun }, { patience: 0 })) ??
    (await reloadStandalone(router, dryRun));
  const list = (title: string, items: readonly string[]): string =>
    items.length > 0 ? [`${title}:`, ...items].join("\n  ") : `${title} nothing.`;
  report(
    options,
    result,
    () =>
      `${list(dryRun ? "Would change" : "Changed", result.changes)}\n${list(dryRun ? "Would reset" : "Reset", result.resets)}`,
  );
}
