import { resolve } from "node:path";
import { loadTextFile } from "../mod/files/mod.ts";
import { readTextFile } from "../mod/text/decode.ts";
import { messageOf } from "../mod/text/printable.ts";
import { WordFinder } from "../mod/text/word_finder.ts";
import type { Secret, SecretText } from "./types/mod.ts";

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

  /** `base` is the folder that relative file names start from. */
  read(value: SecretText, base: string): string {
    if (typeof value === "string") return value;
    return this.#remember(readSecret(value, base));
  }

  /** Like {@link read}, without blocking. It gives a promise only for a file. */
  load(value: SecretText, base: string): string | Promise<string> {
    if (typeof value === "string" || "env" in value.secret) return this.read(value, base);
    return fromFile(value.secret.file, base).then((text) => this.#remember(text));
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

function readSecret({ secret }: Secret, base: string): string {
  if ("env" in secret) {
    const text = Deno.env.get(secret.env);
    if (!text) throw new Error(`the secret's environment variable ${secret.env} is not set, or is empty`);
    return text;
  }
  try {
    const text = readTextFile(resolve(base, secret.file), 1 << 20).text.replace(/\n+$/, "");
    if (!text) throw new Error("it is empty");
    return text;
  } catch (error) {
    throw new Error(`cannot read the secret file ${secret.file}: ${messageOf(error)}`);
  }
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
