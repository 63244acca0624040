import * as z from "zod";
import { commonShape, DAEMON_NAMES, type DaemonName } from "../lib/daemon/config/common.ts";
import { parseYaml, readTextFile } from "../lib/daemon/config/document.ts";
import { type AskOptions, ask, askIfRunning, NotRunning, type Request } from "../lib/daemon/control/client.ts";
import { SUPERVISOR } from "../lib/daemon/supervision.ts";

/** The running processes of one router, as a command sees them. */
export class Router {
  readonly runDir: string;
  /** The daemons that the file has a section for. */
  readonly configured: readonly DaemonName[];

  /** Reads no more of the file than it needs, so that a mistake elsewhere in it does not lock the operator out. */
  constructor(readonly configPath: string) {
    const file = parseYaml(configPath, readTextFile(configPath), z.looseObject({ "run-dir": commonShape["run-dir"] }));
    this.runDir = file["run-dir"];
    this.configured = DAEMON_NAMES.filter((name) => name in file);
  }

  ask<Answer>(name: string, request: Request, options?: AskOptions): Promise<Answer> {
    return ask(this.runDir, name, request, options);
  }

  askSupervisor<Answer>(request: Request, options?: AskOptions): Promise<Answer | undefined> {
    return askIfRunning(this.runDir, SUPERVISOR, request, options);
  }

  /** The answers of the daemons that are running. It is an error if none is. */
  async askEach<Answer>(request: Request, options?: AskOptions): Promise<Map<DaemonName, Answer>> {
    const answers = await Promise.all(
      DAEMON_NAMES.map(
        async (name) => [name, await askIfRunning<Answer>(this.runDir, name, request, options)] as const,
      ),
    );
    const running = new Map(
      answers.flatMap(([name, answer]) => (answer === undefined ? [] : [[name, answer] as const])),
    );
    if (running.size === 0)
      throw new NotRunning(`hitless is not running on ${this.runDir}. Start it with "hitless run".`);
    return running;
  }
}
