/** Shell completion. The scripts ask `hitless complete`, which reads the commands' own definitions. */
import { Argument, type Command, type Option } from "commander";
import { Router } from "./router.ts";

/** Where there is nothing to offer, each shell falls back to file names. */
const SCRIPTS: Readonly<Record<string, string>> = {
  bash: `_hitless() { mapfile -t COMPREPLY < <(hitless complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null); }
complete -o default -F _hitless hitless`,
  zsh: `#compdef hitless
_hitless() {
  local -a found=(\${(f)"$(hitless complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _hitless ]]; then _hitless; else compdef _hitless hitless; fi`,
  fish: `function __hitless
  set -l word (commandline -ct)
  hitless complete -- (commandline -opc)[2..] "$word" 2>/dev/null | string match '*'; or __fish_complete_path "$word"
end
complete -c hitless -f -a '(__hitless)'`,
};

const COMMON_VIEWS = ["neighbors", "interfaces", "restart"];

async function viewsOf(daemon: string | undefined, configPath: string): Promise<string[]> {
  if (daemon === "mpls") return ["table"];
  try {
    return await new Router(configPath).ask<string[]>(String(daemon), { command: "views" }, { patience: 500 });
  } catch {
    return COMMON_VIEWS;
  }
}

const optionsOf = (command: Command): Option[] => [
  ...command.createHelp().visibleOptions(command),
  ...(command.parent ? optionsOf(command.parent) : []),
];

/** What may stand where `word` is being typed, after the words in `typed`. */
async function candidates(program: Command, typed: string[], word: string, configPath: string): Promise<string[]> {
  let [command, config] = [program, configPath];
  const operands: string[] = [];
  for (let next = typed.shift(); next !== undefined; next = typed.shift()) {
    const option = optionsOf(command).find(({ long, short }) => next === long || next === short);
    const subcommand = command.commands.find((candidate) => candidate.name() === next);
    if (option?.required) {
      const value = typed.shift();
      if (value === undefined) return option.argChoices ?? [];
      if (option.long === "--config") config = value;
    } else if (subcommand) command = subcommand;
    else if (!option) operands.push(next);
  }
  if (word.startsWith("-")) return [...new Set(optionsOf(command).flatMap(({ long }) => long ?? []))];
  if (command.commands.length > 0)
    return command
      .createHelp()
      .visibleCommands(command)
      .map((subcommand) => subcommand.name());
  const argument = command.registeredArguments[operands.length];
  return argument?.name() === "view" ? viewsOf(operands[0], config) : (argument?.argChoices ?? []);
}

export function addCompletion(program: Command, configPath: () => string): void {
  program
    .command("completion")
    .description("print the script that completes hitless's commands in a shell")
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell) => console.log(SCRIPTS[shell]));
  program
    .command("complete", { hidden: true })
    .argument("[words...]")
    .action(async (words: string[]) => {
      const word = words.at(-1) ?? "";
      const found = await candidates(program, words.slice(0, -1), word, configPath());
      for (const candidate of found) if (candidate.startsWith(word)) console.log(candidate);
    });
}
