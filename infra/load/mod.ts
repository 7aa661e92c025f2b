import { extname, resolve } from "node:path";
import { readTextFile } from "../../mod/text/decode.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { type Fault, FleetError } from "../fault.ts";
import { withLines } from "../lines.ts";
import { parseJson } from "./json.ts";
import { assertPlain, MAX_FLEET_BYTES } from "./plain.ts";
import { SyntaxFault } from "./syntax_fault.ts";

export interface LoadedFleet {
  /** Plain data, not yet validated. */
  readonly data: unknown;
  readonly text: string;
  readonly warnings: readonly Fault[];
}

/** Runs the code of the fleet at an absolute path, and gives its value. */
export type Evaluator = (path: string) => Promise<unknown>;

export const NOT_UTF8 = "the file is not UTF-8, so it was read as Windows-1252";

/** Reads a TypeScript, JavaScript, YAML or JSON fleet, adding each file it reads to `files`. Throws `FleetError`. */
export async function loadFleet(file: string, files: Set<string>, evaluate: Evaluator): Promise<LoadedFleet> {
  const path = resolve(file);
  files.add(path);
  let text = "";
  try {
    const decoded = readTextFile(path, MAX_FLEET_BYTES);
    text = decoded.text;
    if (!text.trim()) throw new Error("the file is empty");
    const format = extname(path).toLowerCase();
    if (/^\.m?[jt]s$/.test(format)) return { data: await evaluate(path), text, warnings: [] };
    if (!/^\.(json|ya?ml)$/.test(format)) throw new Error("a fleet's name must end in .ts, .js, .yaml, .yml or .json");
    const data = format === ".json" ? parseJson(text) : (await import("./yaml.ts")).parseYaml(text);
    assertPlain(data);
    const guessed = decoded.encoding === "windows-1252";
    return { data, text, warnings: guessed ? [{ severity: "warning", path: [], message: NOT_UTF8 }] : [] };
  } catch (error) {
    if (error instanceof FleetError) throw new FleetError(withLines(error.faults, file, text));
    const message = error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error);
    const line = error instanceof SyntaxFault ? error.line : undefined;
    throw new FleetError([{ severity: "error", path: [], message, file, line }]);
  }
}
