import { connect } from "node:net";
import { CONTROL_VERSION, type ControlReply, controlPath } from "./messages.ts";

const DEFAULT_PATIENCE = 10_000;

/** Nothing listens on the socket, or the process went away before it had answered. */
export class NotRunning extends Error {}

export interface Request {
  readonly command: string;
  readonly [argument: string]: unknown;
}

export interface AskOptions {
  /** The longest silence, in milliseconds. With 0 there is no limit. */
  readonly patience?: number;
  /** Takes rows as they come, which are then not kept. */
  readonly onRow?: (row: unknown) => void;
  readonly signal?: AbortSignal;
}

/** Asks the named process in a run directory, and gives its result or its rows. */
export function ask<Answer>(runDir: string, name: string, request: Request, options: AskOptions = {}): Promise<Answer> {
  const path = controlPath(runDir, name);
  return new Promise((resolve, reject) => {
    let rows: unknown[] | undefined;
    let partial = "";
    const take = (reply: ControlReply): void => {
      if ("error" in reply) reject(new Error(reply.error));
      else if ("result" in reply) resolve((rows ?? reply.result) as Answer);
      else if (options.onRow) for (const row of reply.rows) options.onRow(row);
      else if (rows) rows.push(...reply.rows);
      else rows = [...reply.rows];
    };
    const socket = connect({ path, signal: options.signal }).setEncoding("utf8");
    socket.write(`${JSON.stringify({ version: CONTROL_VERSION, ...request })}\n`);
    socket.setTimeout(options.patience ?? DEFAULT_PATIENCE, () =>
      socket.destroy(new Error(`${name} does not answer.`)),
    );
    socket.on("data", (chunk: string) => {
      const lines = (partial + chunk).split("\n");
      partial = lines.pop() ?? "";
      try {
        for (const text of lines) take(JSON.parse(text));
      } catch (error) {
        socket.destroy(error as Error);
      }
    });
    socket.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code === "EACCES") reject(new Error(`Cannot use ${path}: only its owner and group may.`));
      else if (!/^(ENOENT|ECONNREFUSED|ECONNRESET|EPIPE)$/.test(error.code ?? "")) reject(error);
    });
    socket.on("close", () => reject(new NotRunning(`${name} is not running: nothing answers on ${path}.`)));
  });
}

/** As `ask`, but gives nothing where the process is not running. */
export function askIfRunning<Answer>(
  runDir: string,
  name: string,
  request: Request,
  options?: AskOptions,
): Promise<Answer | undefined> {
  return ask<Answer>(runDir, name, request, options).catch((error) => {
    if (error instanceof NotRunning) return undefined;
    throw error;
  });
}
