/** A host's way to RSVP: the calls of RFC 2205 §3.11.1, as commands. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Command, InvalidArgumentError } from "commander";
import type { EndpointReport } from "../../daemons/rsvp/hosts/commands.ts";
import { NotRunning } from "../../lib/daemon/control/client.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import { type OutputOptions, report, UsageError } from "../output.ts";
import type { Router } from "../router.ts";

const SESSION_HELP = "the destination, such as 10.2.0.9:5004, [2001:db8::9]:5004/tcp or 10.2.0.9/47";
const POLL_INTERVAL = 50;
const OUTCOMES = ["reserved", "confirmed", "refused"];
/** Shorter spellings, for the command line. */
const ALIASES: ReadonlyMap<unknown, string> = new Map([
  ["ff", "fixed-filter"],
  ["se", "shared-explicit"],
  ["wf", "wildcard-filter"],
  ["null", "null-service"],
]);

interface Options extends OutputOptions {
  readonly wait?: boolean;
  readonly timeout: number;
  readonly [name: string]: unknown;
}

const spelledOut = (word: string): string => ALIASES.get(word.toLowerCase()) ?? word;

const collect = (word: string, words: string[] = []): string[] => [...words, spelledOut(word)];

function timeLimit(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a number of seconds.");
}

function describe({ id, state, reason, service, bandwidth, dscp }: EndpointReport): string {
  const rate = bandwidth ? ` at ${bandwidth} bit/s` : "";
  const terms =
    service && state !== "refused" ? `: ${service}${rate}${dscp === undefined ? "" : `, with DSCP ${dscp}`}` : "";
  const news = state === "refused" ? reason : `${state}${terms}${reason ? `: ${reason}` : ""}`;
  return `${id.replace(/^t/, "T")} is ${news}.`;
}

/** A restart of the daemon meanwhile is no reason to give up. */
async function outcomeOf(router: Router, first: EndpointReport, limit: number): Promise<EndpointReport> {
  let latest = first;
  for (
    const deadline = performance.now() + limit * 1000;
    !OUTCOMES.includes(latest.state) && performance.now() < deadline;
  ) {
    await sleep(POLL_INTERVAL);
    try {
      latest = await router.ask("rsvp", { command: "endpoint", id: first.id });
    } catch (error) {
      if (!(error instanceof NotRunning)) throw error;
    }
  }
  return latest;
}

async function call(router: () => Router, command: "send" | "reserve", session: string, given: Options): Promise<void> {
  const { json, wait, timeout, ...keys } = given;
  const plural = command === "send" ? "service" : "sender";
  const keyOf = (name: string): string =>
    name === plural ? `${name}s` : name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  const options = { session, ...Object.fromEntries(Object.entries(keys).map(([name, value]) => [keyOf(name), value])) };
  const { parsed, receiverSchema, senderSchema } = await import("../../daemons/rsvp/hosts/config.ts");
  try {
    parsed<unknown>(command === "send" ? senderSchema : receiverSchema, options);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  if (wait && keys.confirm === false)
    throw new UsageError("--wait waits for the confirmation, so it cannot go with --no-confirm.");
  const first = await router().ask<EndpointReport>("rsvp", { command, options });
  const outcome = wait ? await outcomeOf(router(), first, timeout) : first;
  const timedOut = wait && !OUTCOMES.includes(outcome.state);
  report(
    { json },
    outcome,
    () => `${describe(outcome)}${timedOut ? ` No answer came in ${timeout} s. It goes on until it is released.` : ""}`,
  );
  if (timedOut || outcome.state === "refused") process.exitCode = 1;
}

function withSharedOptions(command: Command, awaited: string): Command {
  return command
    .argument("<session>", SESSION_HELP)
    .option("--burst <bytes>", "the token bucket's size")
    .option("--peak <rate>", "the peak rate")
    .option("--application <name>", "the application's name, for routers' policies")
    .option("--sub-application <name>", "the part of it that the flow belongs to")
    .option("--wait", `wait for ${awaited} or an error, and exit 0 only for the first`)
    .option("--timeout <seconds>", "how long to wait", timeLimit, 60)
    .option("--json", "print JSON");
}

export function addRsvpCommands(program: Command, router: () => Router): void {
  const rsvp = program.command("rsvp").description("send flows and reserve bandwidth for them, as a host");
  withSharedOptions(rsvp.command("send").description("announce a flow from this host, or change one"), "a reservation")
    .option("--rate <rate>", "what it sends, such as 64k or 2M; without it, only the Null Service is offered")
    .option("--service <name>", "controlled-load, guaranteed or null; may be repeated", collect)
    .option("--source <address>", "the address that it is sent from")
    .option("--source-port <port>", "the port that it is sent from (default: the session's)")
    .option("--flow-label <label>", "an IPv6 flow label, in place of the port")
    .option("--interface <name>", "where it leaves")
    .option("--max-packet <bytes>", "its largest packet")
    .option("--ttl <hops>", "its TTL")
    .action((session, options) => call(router, "send", session, options));
  withSharedOptions(rsvp.command("reserve").description("ask for a reservation, or change one"), "the confirmation")
    .option("--rate <rate>", "what to reserve (default: what the sender offers)")
    .option("--service <name>", "controlled-load, guaranteed or null", spelledOut)
    .option("--style <style>", "ff, se or wf (default: ff)", spelledOut)
    .option("--sender <address[:port]>", "whom to reserve for; may be repeated (default: every sender)", collect)
    .option("--interface <name>", "where to join a multicast group")
    .option("--no-confirm", "ask for no confirmation")
    .action((session, options) => call(router, "reserve", session, options));
  rsvp
    .command("release")
    .description("tear down what send and reserve have made for a session")
    .argument("<session>", SESSION_HELP)
    .option("--json", "print JSON")
    .action(async (session, options) => {
      const answer = await router().ask<{ released: string[] }>("rsvp", { command: "release", session });
      report(options, answer, () => answer.released.map((id) => `Released ${id}.`).join("\n"));
    });
}
