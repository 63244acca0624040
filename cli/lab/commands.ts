import { type Command, InvalidArgumentError } from "commander";

const session = (): Promise<typeof import("./session.ts")> => import("./session.ts");
const demo = (): Promise<typeof import("../demo/demo.ts")> => import("../demo/demo.ts");

function labName(text: string): string {
  if (/^\w[\w-]{0,19}$/.test(text)) return text;
  throw new InvalidArgumentError("It may have up to 20 letters, digits, - and _.");
}

export function addLabCommands(program: Command): void {
  const lab = program.command("lab").description("run real daemons in network namespaces, without root");
  const named = (name: string, description: string): Command =>
    lab.command(name).description(description).option("--name <name>", "tells labs apart", labName, "lab");

  named("up", "build a topology file, and leave it running")
    .argument("<topology>")
    .option("--json", "print JSON")
    .action(async (topology, options) => (await session()).up(topology, options));
  named("exec", "run a command, or a shell, in one router")
    .argument("<router>")
    .argument("[command...]", "put -- before it")
    .action(async (router, command, options) => (await session()).exec(router, command, options));
  named("down", "stop the lab and remove it").action(async (options) => (await session()).down(options));
  lab
    .command("hold", { hidden: true })
    .arguments("<topology> <directory> <name>")
    .action(async (topology, directory, name) => (await session()).hold(topology, directory, name));

  program
    .command("demo")
    .description("restart and kill a router under traffic, and count the packets lost")
    .argument("[scenes...]", "by default, all of them")
    .option("--json", "print JSON")
    .action(async (scenes, options) => (await demo()).demo(scenes, options));
  program
    .command("perform", { hidden: true })
    .argument("[scenes...]")
    .option("--json")
    .action(async (scenes, options) => (await demo()).perform(scenes, options));
}
