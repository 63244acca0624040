import * as z from "zod";
import { commonShape, DAEMON_NAMES, type DaemonName } from "../lib/daemon/config/common.ts";
import { parseYaml, parseYamlWithout, readTextFile } from "../lib/daemon/config/document.ts";
import { type AskOptions, ask, askIfRunning, NotRunning, type Request } from "../lib/daemon/control/client.ts";
import { SUPERVISOR } from "../lib/daemon/supervision.ts";

const outline = z.looseObject({ "run-dir": commonShape["run-dir"] });

/** A half-edited file must neither lock the operator out nor fail a health check, so of such a one only `run-dir` is read. */
function outlineOf(path: string): z.output<typeof outline> {
  const text = readTextFile(path);
  try {
    return parseYamlWithout(DAEMON_NAMES, path, text, outline);
  } catch (error) {
    const line = /^run-dir:.*/m.exec(text)?.[0];
    if (!line && /^[^#\n]*run-dir/m.test(text)) throw error;
    return parseYaml(path, line ?? "{}", outline);
  }
}

/** The running processes of one router, as a command sees them. */
export class Router {
  readonly runDir: string;
  /** The daemons that the file has a section for. */
  readonly configured: readonly DaemonName[];

  constructor(readonly configPath: string) {
    const file = outlineOf(configPath);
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
