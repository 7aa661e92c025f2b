import { oneLine, refuseValue } from "./escapes.ts";
import type { Scope } from "./scope.ts";
import { isTemplate } from "./templates.ts";

const FORMAT = "a kernel command line";
/** Replaces a space inside a value until the line has been split. Values may not hold control characters. */
const HELD_SPACE = "\x01";

/**
 * Renders templates into kernel arguments, unquoted. Spaces that the author wrote separate arguments,
 * unless they are in double quotes; spaces in a value never do.
 */
export async function renderArgs(scope: Scope, templates: readonly string[]): Promise<string[]> {
  const args: string[] = [];
  for (const template of templates) {
    const line = isTemplate(template) ? await scope.render(template, holdSpaces) : template;
    for (const word of wordsOf(line)) args.push(word);
  }
  return args;
}

function wordsOf(line: string): string[] {
  if (!/["\s\p{Cc}]/u.test(line)) return line ? [line] : [];
  if (line.split('"').length % 2 === 0) refuseValue(FORMAT, line, "an unmatched double quote");
  const words = line.match(/(?:[^ \t\n"]|"[^"]*")+/g) ?? [];
  return words.map((word) => oneLine(word.replaceAll('"', "").replaceAll(HELD_SPACE, " "), FORMAT));
}

/** An argument as the kernel needs to see it. */
export function quoteArg(word: string): string {
  if (oneLine(word, FORMAT).includes('"')) refuseValue(FORMAT, word, "a double quote");
  if (!word.includes(" ")) return word;
  return /^[^= ]+=/.test(word) ? word.replace(/=(.*)/, '="$1"') : `"${word}"`;
}

/** Installers keep what follows `---` for the installed system, so our own arguments go before it. */
export function joinArgs(own: readonly string[], added: readonly string[]): string[] {
  const divider = own.indexOf("---");
  return own.toSpliced(divider < 0 ? own.length : divider, 0, ...added.filter((word) => !own.includes(word)));
}

function holdSpaces(value: string): string {
  if (oneLine(value, FORMAT).includes('"')) refuseValue(FORMAT, value, "a double quote");
  return value.replaceAll(" ", HELD_SPACE);
}
