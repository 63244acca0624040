/** The files in conf/ that other programs read, judged by those programs, and shell completion. */
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { programPath } from "../../lib/io/package.ts";
import { testWith } from "../support/needs.ts";

const directory = mkdtempSync(join(tmpdir(), "hitless-deployment-"));
symlinkSync(programPath("hitless"), join(directory, "hitless"));
afterAll(() => rmSync(directory, { recursive: true }));

testWith("prometheus")("the alert rules pass their tests, and each fires in one", () => {
  for (const command of ["check config prometheus.yaml", "test rules alerts.test.yaml"])
    execFileSync("promtool", command.split(" "), { cwd: "conf/prometheus" });
  const alertsIn = (file: string) => new Set(readFileSync(`conf/prometheus/${file}`, "utf8").match(/Hitless\w+/g));
  expect(alertsIn("alerts.test.yaml")).toEqual(alertsIn("alerts.yaml"));
});

testWith("systemd")("the units pass systemd-analyze verify", () => {
  const units = readdirSync("conf/systemd").map((name) => {
    const text = readFileSync(`conf/systemd/${name}`, "utf8");
    writeFileSync(join(directory, name), text.replace(/^(Exec\w+=)/gm, `$1${directory}/`)); // as if it were installed
    return join(directory, name);
  });
  const { status, stderr } = spawnSync("systemd-analyze", ["verify", ...units], { encoding: "utf8" });
  expect([status, stderr.split("\n").filter((line) => line.includes("hitless"))]).toEqual([0, []]);
});

test.each([
  ["re", "restart reload"],
  ["restart os", "ospf ospf3"],
  ["restart --down-for 5 l", "ldp"],
  ["reload --d", "--dry-run"],
  ["-c file lab d", "down"],
  ["show mpls ''", "table"],
  ["check -c ''", ""],
])("bash completes %s", (words, offered) => {
  const script = `source <(hitless completion bash); COMP_WORDS=(hitless ${words}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _hitless; echo -n \${COMPREPLY[@]}`;
  const env = { PATH: `${directory}:${process.env.PATH}` };
  expect(execFileSync("bash", ["--norc", "-c", script], { env, encoding: "utf8" })).toBe(offered);
});
