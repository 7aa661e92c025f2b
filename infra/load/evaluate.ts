import { Buffer } from "node:buffer";
import * as nodeModule from "node:module";
import { dirname, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { readTextFile } from "../../mod/text/decode.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { defineFleet, secret } from "../dsl.ts";
import { type Fault, FleetError } from "../fault.ts";
import { assertPlain, MAX_FLEET_BYTES } from "./plain.ts";
import { LOOP_HINT } from "./protocol.ts";
import { answerParent, askWorker, type Reply } from "./worker_call.ts";

const FLEET_WORKER = "bootloom-fleet";
const LARGE_FILE = 1 << 20;
const DSL_URL = "bootloom:dsl";
const ENTRY_URL = "bootloom:entry";

/**
 * Ways to remove the types from a large file, cheapest first, because compiling takes about 50 times the file's size in
 * memory. A generated file may have no types ("as-is"), and most files can have them replaced by spaces ("blank"). An
 * enum, or a type that is imported without `type`, needs the compiler.
 */
const WAYS = ["as-is", "blank", "compile"] as const;

interface Job {
  readonly path: string;
  readonly way: (typeof WAYS)[number];
}

interface Reading {
  readonly files: Set<string>;
  hasLargeFile?: boolean;
}

/** The errors from Deno that get a hint or another attempt. */
type Cause = "permission" | "npm-import" | "unparsed-import";

/** How a `data:` or an `npm:` import fails under {@link importUnparsed}. A normal import may still succeed. */
const NEEDS_PARSED_IMPORT: ReadonlySet<Cause> = new Set(["unparsed-import", "npm-import"]);

const HINTS: Readonly<Partial<Record<Cause, string>>> = {
  "permission": "a fleet's code may only read files and the environment",
  "npm-import": "Bootloom downloads no package; import a file by its path",
};

/** `mayBeTheWay` marks a failure that may come from the cheaper way of loading, and not from the fleet. */
type Outcome = Reply & { readonly mayBeTheWay?: boolean };

const SANDBOX = {
  read: "inherit",
  env: "inherit",
  net: false,
  write: false,
  run: false,
  ffi: false,
  sys: false,
  import: false,
} as const;

/**
 * Runs a fleet's code in a worker that may read files and the environment, and nothing more, and gives the fleet as
 * JSON. Call it only in the child process, because code that is past its limit stops only when the process ends.
 */
export async function evaluateFleet(path: string, files: Set<string>, limitMs: number): Promise<string> {
  const message = `the fleet's code did not finish within ${limitMs / 1000} seconds`;
  const limit = { ms: limitMs, fault: { message, hint: LOOP_HINT } };
  const options = { name: FLEET_WORKER, deno: { permissions: SANDBOX }, limit };
  let outcome!: Outcome;
  for (const way of WAYS) {
    outcome = await askWorker<Outcome>(import.meta.url, options, { path, way } satisfies Job, files);
    if (!outcome.mayBeTheWay) break;
  }
  if ("faults" in outcome) throw new FleetError(outcome.faults);
  return outcome.json;
}

async function evaluateHere({ path, way }: Job, files: Set<string>): Promise<Outcome> {
  const reading: Reading = { files };
  const local = (file: string | URL): string =>
    file instanceof URL ? fileURLToPath(file) : resolve(dirname(path), file);
  const { readCsv } = await import("../csv.ts");
  const dsl = {
    defineFleet,
    secret,
    readCsv: (file: string | URL): unknown => {
      files.add(local(file));
      return readCsv(local(file));
    },
  };
  Object.assign(globalThis, { [DSL_URL]: dsl });
  // Standard output belongs to the command's own results.
  console.log = console.info = console.debug = console.error;
  Deno.exit = (): never => {
    throw new Error("the fleet's code called Deno.exit");
  };
  hookImports(Object.keys(dsl), reading, way);
  try {
    const url = pathToFileURL(path).href;
    const module = await (way === "compile" || Deno.build.standalone ? import(url) : importUnparsed(url));
    const fleet = await module.default;
    if (fleet === undefined) {
      throw new Error("the file has no default export; write export default defineFleet({ ... })");
    }
    assertPlain(fleet);
    return { json: JSON.stringify(fleet) };
  } catch (error) {
    if (error instanceof FleetError) return { faults: error.faults, mayBeTheWay: reading.hasLargeFile };
    const cause = causeOf(error);
    const mayBeTheWay = reading.hasLargeFile || cause && NEEDS_PARSED_IMPORT.has(cause);
    return { faults: [faultOf(error, cause, files)], mayBeTheWay };
  }
}

/**
 * Imports `url` through a generated module. With a direct `import()`, Deno first parses the target and its dependencies
 * just to list their imports, which takes 150 MB for a large fleet. It skips that for a module that a hook generates.
 * The compiled binary never does it.
 */
async function importUnparsed(url: string): Promise<{ default?: unknown }> {
  const source = `export * as fleet from ${JSON.stringify(url)};`;
  nodeModule.registerHooks({
    load: (url, context, next) =>
      url === ENTRY_URL ? { format: "module", source, shortCircuit: true } : next(url, context),
  });
  return (await import(ENTRY_URL)).fleet;
}

/** Makes "bootloom" importable from any folder, and reads the fleet's own files in whatever encoding they have. */
function hookImports(names: string[], reading: Reading, way: Job["way"]): void {
  nodeModule.registerHooks({
    resolve: (specifier, context, next) =>
      specifier === "bootloom" ? { url: DSL_URL, shortCircuit: true } : next(specifier, context),
    load(url, context, next) {
      if (url === DSL_URL) {
        const source = `export const { ${names.join(", ")} } = globalThis["${DSL_URL}"];`;
        return { format: "module", source, shortCircuit: true };
      }
      if (!url.startsWith("file:") || url.includes("/node_modules/")) return next(url, context);
      const file = fileURLToPath(url);
      reading.files.add(file);
      if (!/\.m?[jt]s$/i.test(file)) return next(url, context);
      const { text, encoding } = readTextFile(file, MAX_FLEET_BYTES);
      if (encoding === "windows-1252") console.error(`${file}: warning: not UTF-8, so it was read as Windows-1252`);
      const isLarge = text.length >= LARGE_FILE;
      reading.hasLargeFile ||= isLarge;
      const source = withoutTypes(text, url, isLarge ? way : "compile");
      return { format: "module", source, shortCircuit: true };
    },
  });
}

function withoutTypes(text: string, url: string, way: Job["way"]): string {
  // A type is a syntax error in JavaScript, which starts the next attempt. The exception is `f<T>(x)`, which would run
  // as two comparisons.
  if (way === "as-is" && !text.includes("<")) return text;
  if (way !== "compile") return nodeModule.stripTypeScriptTypes(text);
  const strip = nodeModule.stripTypeScriptTypes as (text: string, options: object) => string;
  const encode = (json: string): string => Buffer.from(json).toString("base64");
  try {
    // The source map gives a fault its original line. Deno puts a placeholder file name in it, so use the real one.
    const named = (map: string): string =>
      encode(JSON.stringify({ ...JSON.parse(Buffer.from(map, "base64").toString()), sources: [url] }));
    return strip(text, { mode: "transform", sourceMap: true }).replace(
      /(?<=\n\/\/# sourceMappingURL=data:application\/json;base64,).*$/,
      named,
    );
  } catch (error) {
    throw new Error(messageOf(error).replace("file:///stripTypeScriptTypes.ts", url));
  }
}

/** Matches Deno's own text, because these errors have no code and only some have a class of their own. */
function causeOf(error: unknown): Cause | undefined {
  const message = firstLineOf(error);
  if (error instanceof Deno.errors.NotCapable || /Requires \w+ access/.test(message)) return "permission";
  if (/find constraint/.test(message)) return "npm-import";
  if (/unprepared module/.test(message)) return "unparsed-import";
}

function firstLineOf(error: unknown): string {
  return messageOf(error).split("\n")[0].replace(/^(\w*Error: )+(?=\w*Error: )/, "");
}

function faultOf(error: unknown, cause: Cause | undefined, files: Set<string>): Fault {
  const trace = error instanceof Error ? `${error.message}\n${error.stack}` : "";
  const places = [...trace.matchAll(/(file:\/\/\S+?):(\d+):\d+/g)].map(([, url, line]) => ({
    file: fileURLToPath(url),
    line: Number(line),
  }));
  return {
    severity: "error",
    path: [],
    // Deno's advice to run again with another flag does not apply to a fleet.
    message: firstLineOf(error).replace(cause === "permission" ? /, run again.*/ : /\.$/, ""),
    hint: cause && HINTS[cause],
    ...places.find((place) => files.has(place.file)),
  };
}

answerParent(FLEET_WORKER, evaluateHere);
