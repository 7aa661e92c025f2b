import { Argument, type Command, type Option } from "commander";
import { withExamples } from "./options.ts";

/** A command or subcommand. `path` is the words that invoke it, such as "bootloom token create". */
interface Place {
  readonly path: string;
  readonly commands: readonly Command[];
  readonly options: readonly Option[];
  /** What its first argument may be, where that is a fixed list. */
  readonly choices: readonly string[];
}

const WRITERS = { bash, zsh, fish } as const;

export function register(program: Command): void {
  const command = program.command("completions")
    .description("print a script that completes commands and options in your shell")
    .addArgument(new Argument("<shell>").choices(Object.keys(WRITERS)))
    .action((shell: keyof typeof WRITERS) => console.log(WRITERS[shell](placesOf(program, "bootloom"))));
  withExamples(
    command,
    "completions bash > /etc/bash_completion.d/bootloom",
    "completions zsh > /usr/local/share/zsh/site-functions/_bootloom",
    "completions fish > ~/.config/fish/completions/bootloom.fish",
  );
}

function placesOf(command: Command, path: string): Place[] {
  const help = command.createHelp();
  const commands = help.visibleCommands(command);
  const choices = command.registeredArguments[0]?.argChoices ?? [];
  return [
    { path, commands, options: help.visibleOptions(command), choices },
    ...commands.flatMap((child) => placesOf(child, `${path} ${child.name()}`)),
  ];
}

const quote = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;
const fishQuote = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
const flagsOf = ({ short, long }: Option): string[] => [short ?? [], long ?? []].flat();
const isInterface = (option: Option): boolean => option.long === "--interface";

/** A loop, the same in bash and zsh, that finds the command which `words` name. */
function findPlace(places: readonly Place[], words: string): string {
  return `  local place=bootloom word
  for word in ${words}; do
    case "$place $word" in ${places.slice(1).map(({ path }) => quote(path)).join("|")}) place="$place $word" ;; esac
  done`;
}

/** The arms of a `case` on "COMMAND:PREVIOUS WORD", for each option that takes a value. */
function valueArms(places: readonly Place[], action: (words: string | undefined) => string): string {
  return places.flatMap(({ path, options }) =>
    options.filter(({ required }) => required).map((option) => {
      const words = isInterface(option) ? "$(ls /sys/class/net 2>/dev/null)" : option.argChoices?.join(" ");
      return `    ${flagsOf(option).map((flag) => quote(`${path}:${flag}`)).join("|")}) ${action(words)}; return ;;`;
    })
  ).join("\n");
}

function bash(places: readonly Place[]): string {
  const arms = places.map(({ path, commands, options, choices }) => {
    const names = [...commands.map((command) => command.name()), ...choices];
    return `    ${quote(path)}) names=${quote(names.join(" "))} flags=${quote(options.flatMap(flagsOf).join(" "))} ;;`;
  });
  return `_bootloom() {
  local current=\${COMP_WORDS[COMP_CWORD]} names flags
  COMPREPLY=()
${findPlace(places, '"${COMP_WORDS[@]:1:COMP_CWORD-1}"')}
  case "$place:\${COMP_WORDS[COMP_CWORD-1]}" in
${valueArms(places, (words) => words ? `COMPREPLY=($(compgen -W "${words}" -- "$current"))` : ":")}
  esac
  case $place in
${arms.join("\n")}
  esac
  [[ $current == -* ]] && names=$flags
  COMPREPLY=($(compgen -W "$names" -- "$current"))
}
complete -o default -F _bootloom bootloom`;
}

function zsh(places: readonly Place[]): string {
  const arms = places.map(({ path, commands, options, choices }) => {
    const names = [...commands.map((command) => `${command.name()}:${command.description()}`), ...choices];
    const flags = options.flatMap((option) => flagsOf(option).map((flag) => `${flag}:${option.description}`));
    return `    ${quote(path)}) names=(${names.map(quote).join(" ")}) flags=(${flags.map(quote).join(" ")}) ;;`;
  });
  return `#compdef bootloom
_bootloom() {
  local -a names flags
${findPlace(places, '"${(@)words[2,CURRENT-1]}"')}
  case "$place:\${words[CURRENT-1]}" in
${valueArms(places, (words) => words ? `compadd -- ${words}` : "_files")}
  esac
  case $place in
${arms.join("\n")}
  esac
  if [[ $PREFIX == -* ]]; then
    _describe option flags
  elif (( $#names )); then
    _describe command names
  else
    _files
  fi
}
if [[ $funcstack[1] == _bootloom ]]; then _bootloom "$@"; else compdef _bootloom bootloom; fi`;
}

function fish(places: readonly Place[]): string {
  const lines = places.flatMap(({ path, commands, options, choices }) => {
    const start = `complete -c bootloom -n "__bootloom_at '${path}'"`;
    return [
      ...commands.map((command) => `${start} -f -a ${command.name()} -d ${fishQuote(command.description())}`),
      ...choices.map((choice) => `${start} -f -a ${fishQuote(choice)}`),
      ...options.map((option) => {
        const words = isInterface(option) ? "(__fish_print_interfaces)" : option.argChoices?.join(" ");
        const value = words ? ` -x -a ${fishQuote(words)}` : option.required ? " -r" : "";
        const flags = flagsOf(option).map((flag) => flag.replace(/^--/, "l ").replace(/^-/, "s "));
        return `${start} -${flags.join(" -")}${value} -d ${fishQuote(option.description)}`;
      }),
    ];
  });
  return `function __bootloom_at
  set -l place bootloom
  for word in (commandline -opc)[2..]
    contains -- "$place $word" ${
    places.slice(1).map(({ path }) => fishQuote(path)).join(" ")
  }; and set place "$place $word"
  end
  test "$place" = $argv[1]
end
${lines.join("\n")}`;
}
