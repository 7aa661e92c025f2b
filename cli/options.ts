import { type Command, InvalidArgumentError, Option } from "commander";

export const DEFAULT_STATE = ".bootloom/state";

export function stateOption(): Option {
  return new Option("--state <dir>", "the state folder").env("BOOTLOOM_STATE").default(DEFAULT_STATE);
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (!/^\d+$/.test(text) || Number(text) < least || Number(text) > most) {
      throw new InvalidArgumentError(`Expected a whole number from ${least} to ${most}.`);
    }
    return Number(text);
  };
}

export const portNumber: (text: string) => number = wholeNumber(1, 65535);

export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText("after", `\nExamples:\n${examples.map((example) => `  bootloom ${example}`).join("\n")}`);
}
