import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { readTextFile } from "../../mod/text/decode.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { type Compiled, MAX_TEMPLATE_BYTES, rootOf } from "../compiled.ts";
import { type Fault, Faults, formatPath, type Path } from "../fault.ts";
import { withLines } from "../lines.ts";
import { runInChild } from "../load/child.ts";
import { type Evaluator, loadFleet, NOT_UTF8 } from "../load/mod.ts";
import { atOnce, type Steps } from "../pace.ts";
import { templatesOf } from "../profile.ts";
import type { Fleet } from "../types/mod.ts";
import { own } from "../values.ts";
import { checkAddresses } from "./addresses.ts";
import { normalise } from "./normalise.ts";
import { checkReferences } from "./references.ts";
import { checkShape } from "./shape.ts";
import { checkTftp } from "./tftp.ts";

export interface Compilation {
  /** With errors among the faults, this is only the part that could be understood, and must not be served. */
  readonly compiled: Compiled;
  readonly faults: Fault[];
}

export interface FileCompilation extends Compilation {
  /** Adds the file and line to faults that later checks find. */
  locate(faults: readonly Fault[]): Fault[];
}

/**
 * Loads and validates a fleet file for a command, adding each file it reads to `files`. Only a fleet's code runs in a
 * child process. Throws `FleetError` if the file cannot be read.
 */
export async function compileFile(file: string, files: Set<string> = new Set()): Promise<FileCompilation> {
  const { compiled, faults, text } = await compileText(file, files, () => runInChild("evaluate", file, files));
  const locate = (faults: readonly Fault[]): Fault[] => withLines(faults, file, text);
  return { compiled, faults: locate(faults), locate };
}

/** Gives the file's text too, and faults that have no line yet. */
export async function compileText(
  file: string,
  files: Set<string>,
  evaluate: Evaluator,
): Promise<Compilation & { readonly text: string }> {
  const { data, text, warnings } = await loadFleet(file, files, evaluate);
  const base = dirname(resolve(file));
  const sources = [...files];
  const { compiled, faults } = atOnce(compile(data, { base, sources }, (name, fleet, warn) => {
    const places = [resolve(base, name), resolve(rootOf({ fleet, base }), name)];
    const path = places.find(existsSync);
    files.add(path ?? places[0]);
    if (!path) throw new Error("it is neither beside the fleet file nor under root");
    const decoded = readTextFile(path, MAX_TEMPLATE_BYTES);
    if (decoded.encoding === "windows-1252") warn(NOT_UTF8);
    return decoded.text;
  }));
  return { compiled, faults: [...warnings, ...faults], text };
}

/** Validates a fleet that arrived as data, with the text of its template files. It reads nothing from disk. */
export function compileData(data: unknown, texts: Readonly<Record<string, string>>, base: string): Compilation {
  return atOnce(compileInSteps(data, texts, base));
}

/** {@link compileData} in small steps, so that a service can answer machines in between. */
export function compileInSteps(
  data: unknown,
  texts: Readonly<Record<string, string>>,
  base: string,
): Steps<Compilation> {
  return compile(data, { base, sources: [] }, (name) => {
    const text = own(texts, name);
    if (typeof text !== "string") throw new Error("its text was not sent with the fleet");
    return text;
  });
}

type TemplateReader = (name: string, fleet: Fleet, warn: (message: string) => void) => string;

function* compile(data: unknown, origin: Pick<Compiled, "base" | "sources">, read: TemplateReader): Steps<Compilation> {
  const faults = new Faults();
  const damaged: Path[] = [];
  const { fleet, hostNames } = yield* checkShape(data, faults, damaged);
  yield* normalise(fleet, hostNames);
  const later = new Faults();
  // When a malformed subnet or network has been removed, its addresses are outside every subnet. That is no new fault.
  const lostSubnet = damaged.some(([top, , key]) =>
    top === "networks" && (key === undefined || String(key).startsWith("subnet"))
  );
  yield* checkAddresses(fleet, hostNames, later, lostSubnet ? new Faults() : later);
  yield* checkReferences(fleet, hostNames, later);
  checkTftp(fleet, later);

  const texts: Record<string, string> = {};
  for (const { path, name } of templateFiles(fleet)) {
    try {
      texts[name] ??= read(name, fleet, (message) => later.warn(path, message));
    } catch (error) {
      later.error(path, `cannot read the template ${JSON.stringify(name)}: ${messageOf(error)}`);
    }
    yield;
  }
  // Removing a malformed key can leave its entry incomplete, as with a host that then has no MAC. Report only the key.
  const explained = new Set<string>();
  for (const path of damaged) {
    explained.add(formatPath(path.slice(0, 2)));
    yield;
  }
  for (const fault of later.list) {
    if (fault.path.length !== 2 || !explained.has(formatPath(fault.path))) faults.list.push(fault);
    yield;
  }
  return { compiled: { fleet, texts, ...origin }, faults: faults.list };
}

function templateFiles(fleet: Fleet): { path: Path; name: string }[] {
  return [
    ...Object.entries(fleet.profiles ?? {}).flatMap(([name, profile]) =>
      templatesOf(profile).map(({ key, path }) => ({ path: ["profiles", name, ...key], name: path }))
    ),
    ...Object.entries(fleet.render ?? {}).flatMap(([route, entry]) =>
      typeof entry === "string" ? [] : [{ path: ["render", route], name: entry.template }]
    ),
  ];
}
