import { daemonsIn, loadConfig } from "../config.ts";
import { type OutputOptions, report } from "../output.ts";

export function check(path: string, options: OutputOptions): void {
  const { file } = loadConfig(path);
  const names = daemonsIn(file).map(({ name }) => name);
  report(options, file, () => `${path} is valid. It runs ${names.join(", ") || "no daemon"}.`);
}
