import { resolve } from "node:path";
import { loadTextFile } from "../mod/files/mod.ts";
import { messageOf } from "../mod/text/printable.ts";
import { WordFinder } from "../mod/text/word_finder.ts";
import type { SecretText } from "./types/mod.ts";

/** Shown in place of a secret in any output. */
export const MASK = "********";

/** The password extends to the last `@`, as in URL parsers. Matching the scheme too would take quadratic time. */
const URL_LOGIN = /(:\/\/[^\s/:@]*):[^\s/]+@/g;

/** Hides the passwords in URLs. */
export function maskUrls(text: string): string {
  return text.includes("@") ? text.replace(URL_LOGIN, `$1:${MASK}@`) : text;
}

/** Reads secrets from this machine, and remembers them so that they can be masked in any text. */
export class Secrets {
  readonly #spellings = new WordFinder();

  /** `base` is the folder that relative file names start from. It gives a promise only for a secret in a file. */
  read(value: SecretText, base: string): string | Promise<string> {
    if (typeof value === "string") return value;
    const { secret } = value;
    if ("env" in secret) return this.#remember(fromEnvironment(secret.env));
    return fromFile(secret.file, base).then((text) => this.#remember(text));
  }

  #remember(text: string): string {
    // Error messages quote values as JSON.
    for (const spelling of [text, JSON.stringify(text).slice(1, -1), encodeURIComponent(text)]) {
      this.#spellings.add(spelling);
    }
    return text;
  }

  mask(text: string): string {
    return this.#spellings.replaceAll(text, MASK);
  }
}

function fromEnvironment(name: string): string {
  const text = Deno.env.get(name);
  if (!text) throw new Error(`the secret's environment variable ${name} is not set, or is empty`);
  return text;
}

async function fromFile(file: string, base: string): Promise<string> {
  try {
    const text = (await loadTextFile(resolve(base, file), 1 << 20)).text.replace(/\n+$/, "");
    if (!text) throw new Error("it is empty");
    return text;
  } catch (error) {
    throw new Error(`cannot read the secret file ${file}: ${messageOf(error)}`);
  }
}
