import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import * as z from "zod";
import type { Cancel } from "../../time/clock.ts";
import { limitConnections } from "../connection-limit.ts";
import { messageOf } from "../text.ts";
import { CONTROL_VERSION } from "./messages.ts";

/** A request can carry a whole configuration. */
const LARGEST_REQUEST = 40 << 20;
const REQUEST_TIME_LIMIT = 5000;
const ROWS_PER_LINE = 200;
const LARGEST_BACKLOG = 16 << 20;

/** An answer without end. A client that falls far behind is cut off. */
export class Subscription {
  constructor(readonly subscribe: (send: (row: unknown) => void) => Cancel) {}
}

/** Gives a value, rows to send at the client's pace, or a Subscription. What it throws goes to the client. */
export type Command = (request: unknown) => unknown;

export function command<Shape extends z.ZodRawShape>(
  shape: Shape,
  run: (request: z.output<z.ZodObject<Shape>>) => unknown,
): Command {
  let schema: z.ZodObject<Shape> | undefined;
  return (request) => {
    schema ??= z.object(shape);
    const parsed = schema.safeParse(request, { jitless: true });
    if (!parsed.success) throw new Error(`The request is malformed: ${z.prettifyError(parsed.error)}`);
    return run(parsed.data);
  };
}

function readRequest(socket: Socket): Promise<string> {
  return new Promise((resolve, reject) => {
    let text = "";
    const limit = setTimeout(() => socket.destroy(), REQUEST_TIME_LIMIT);
    const collect = (chunk: string): void => {
      text += chunk;
      if (text.length <= LARGEST_REQUEST && !chunk.includes("\n")) return;
      clearTimeout(limit);
      socket.off("data", collect);
      if (text.length > LARGEST_REQUEST) reject(new Error(`A request may have at most ${LARGEST_REQUEST >> 20} MB.`));
      else resolve(text.slice(0, text.indexOf("\n")));
    };
    socket.setEncoding("utf8").on("data", collect);
  });
}

const line = (reply: object): string => `${JSON.stringify({ version: CONTROL_VERSION, ...reply })}\n`;

async function sendRows(socket: Socket, rows: Iterable<unknown>): Promise<void> {
  let batch: unknown[] = [];
  for (const row of rows) {
    if (batch.push(row) < ROWS_PER_LINE) continue;
    await new Promise((written) => socket.write(line({ rows: batch }), written));
    await nextTurn();
    if (socket.destroyed) return;
    batch = [];
  }
  socket.write(line({ rows: batch }));
}

function follow(socket: Socket, subscription: Subscription): void {
  socket.write(line({ rows: [] }));
  const cancel = subscription.subscribe((row) => {
    if (socket.writableLength > LARGEST_BACKLOG) socket.destroy();
    else socket.write(line({ rows: [row] }));
  });
  if (socket.destroyed) cancel();
  else socket.on("close", cancel).on("end", () => socket.destroy());
  if (socket.readableEnded) socket.destroy();
}

/** The connections whose request is complete. */
const asking = new WeakSet<Socket>();
let lastTurn: Promise<void> = Promise.resolve();

/** One request to a turn of the event loop, so that no crowd of them delays a Hello. */
function takeTurn(): Promise<void> {
  lastTurn = lastTurn.then(() => nextTurn());
  return lastTurn;
}

async function serve(socket: Socket, commands: Readonly<Record<string, Command>>): Promise<void> {
  socket.on("error", () => socket.destroy());
  try {
    const text = await readRequest(socket);
    asking.add(socket);
    await takeTurn();
    const request = JSON.parse(text);
    if (request?.version !== CONTROL_VERSION)
      throw new Error(`This process speaks control version ${CONTROL_VERSION}.`);
    const run = Object.hasOwn(commands, request.command) ? commands[request.command] : undefined;
    if (!run) throw new Error("This process does not know that command.");
    const answer = await run(request);
    if (answer instanceof Subscription) return follow(socket, answer);
    const isRows = typeof answer === "object" && answer !== null && Symbol.iterator in answer;
    if (isRows) await sendRows(socket, answer as Iterable<unknown>);
    socket.end(line({ result: isRows ? null : (answer ?? null) }));
  } catch (error) {
    socket.end(line({ error: messageOf(error) }));
  }
  socket.destroySoon();
}

/** The caller holds the lock on this name, so a socket file that is already there was left by a crash. */
export async function serveControl(path: string, commands: Readonly<Record<string, Command>>): Promise<void> {
  const server = createServer({ allowHalfOpen: true }, (socket) => serve(socket, commands));
  limitConnections(server, (socket) => asking.has(socket));
  rmSync(path, { force: true });
  const umask = process.umask(0o117); // for owner and group alone, from its first moment
  try {
    server.listen(path);
  } finally {
    process.umask(umask);
  }
  await once(server, "listening");
  process.on("exit", () => rmSync(path, { force: true }));
}
