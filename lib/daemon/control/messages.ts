/**
 * The control protocol. A client sends one line of JSON. The server answers with any number of `{"rows": […]}` lines,
 * then one `{"result": …}` or `{"error": "…"}`, and closes.
 */
import { join } from "node:path";

export const CONTROL_VERSION = 1;

export type ControlReply = { readonly version: number } & (
  | { readonly rows: readonly unknown[] }
  | { readonly result: unknown }
  | { readonly error: string }
);

export const controlPath = (runDir: string, name: string): string => join(runDir, `${name}.sock`);
