import type { z } from "zod";
import { suggest } from "../../mod/text/suggest.ts";
import type { Faults, Path } from "../fault.ts";
import type { Steps } from "../pace.ts";
import { fleet as fleetSchema } from "../schema/fleet.ts";
import type { Fleet } from "../types/mod.ts";
import { isRecord, own } from "../values.ts";

type Issue = z.core.$ZodIssue;

interface Shaped {
  readonly fleet: Fleet;
  /** Listed once for all the checks, because listing the keys of a large object is slow and cannot be interrupted. */
  readonly hostNames: readonly string[];
}

/** Other tools' names for our keys and values. Going by spelling alone, we would suggest `arm64` for `amd64`. */
const OUR_WORDS = {
  amd64: "x86_64",
  x64: "x86_64",
  aarch64: "arm64",
  gateway: "router",
  range: "pool",
  cmdline: "args",
  append: "args",
  address: "ip",
};

const NAMED = ["networks", "profiles", "templates", "hosts", "rules"];

/** Replaces an entry that is too malformed to keep, so that references to it cause no further faults. */
const STAND_INS: Readonly<Record<string, object>> = { profiles: { type: "local" }, rules: { match: { mac: [] } } };

/**
 * Reports every key that is unknown or of the wrong shape, and returns the fleet without those keys, so that the later
 * checks can still run. It modifies `data`, and adds the path of everything that it removes to `damaged`.
 */
export function* checkShape(data: unknown, faults: Faults, damaged: Path[]): Steps<Shaped> {
  if (!isRecord(data)) {
    faults.error([], "a fleet is an object with keys such as networks, profiles and hosts");
    return { fleet: {}, hostNames: [] };
  }
  // In YAML, a key whose entries are all commented out is null.
  for (const key of NAMED) if (data[key] === null) delete data[key];
  const hostNames = isRecord(data.hosts) ? Object.keys(data.hosts) : [];
  for (let round = 0; round < 4; round++) {
    const issues = yield* issuesOf(data, hostNames);
    if (issues.length === 0) return { fleet: data, hostNames: isRecord(data.hosts) ? hostNames : [] };
    for (const issue of issues) {
      if (round === 0) report(issue, [], faults);
      const path = issue.path as Path;
      const paths = issue.code === "unrecognized_keys" ? issue.keys.map((key) => [...path, key]) : [path];
      for (const wrong of paths) {
        damaged.push(wrong);
        remove(data, wrong.slice(0, (NAMED.includes(String(wrong[0])) ? 3 : 2) - round || 1));
      }
      yield;
    }
  }
  return { fleet: {}, hostNames: [] };
}

/** Entries are taken one at a time, because zod cannot be interrupted, and makes a copy of all that it is given. */
function* issuesOf(data: Record<string, unknown>, hostNames: readonly string[]): Steps<Issue[]> {
  const issues: Issue[] = [];
  const parse = (schema: z.ZodType, value: unknown, ...prefix: Path): void => {
    const found = schema.safeParse(value, { error: knownKeys, reportInput: true }).error?.issues ?? [];
    for (const issue of found) issues.push({ ...issue, path: [...prefix, ...issue.path] });
  };
  const { shape } = fleetSchema;
  const rest = { ...data };
  for (const kind of ["networks", "profiles", "templates", "hosts"] as const) {
    const entries = data[kind];
    if (!isRecord(entries)) continue;
    delete rest[kind];
    const schema = shape[kind].unwrap().valueType;
    for (const name of kind === "hosts" ? hostNames : Object.keys(entries)) {
      yield parse(schema, entries[name], kind, name);
    }
  }
  /** Checks a list's items, and leaves the list out of `owner`, which is a copy. */
  function* parseList(owner: Record<string, unknown>, schema: z.ZodType, ...path: string[]): Steps {
    const list = owner[path.at(-1)!];
    if (!Array.isArray(list)) return;
    delete owner[path.at(-1)!];
    for (const [place, item] of list.entries()) yield parse(schema, item, ...path, place);
  }
  yield* parseList(rest, shape.rules.unwrap().element, "rules");
  if (isRecord(data.access)) {
    const access = rest.access = { ...data.access };
    for (const key of ["allow", "deny"] as const) {
      yield* parseList(access, shape.access.unwrap().shape[key].unwrap().element, "access", key);
    }
  }
  parse(fleetSchema, rest);
  return issues;
}

function remove(data: Record<string, unknown>, path: Path): void {
  const parent = path.slice(0, -1).reduce<unknown>((value, key) => (value as Record<string, unknown>)?.[key], data);
  if (typeof parent !== "object" || parent === null) return;
  const entries = parent as Record<string, unknown>;
  if (path.length === 2 && NAMED.includes(String(path[0]))) entries[path[1]] = { ...STAND_INS[path[0]] };
  else delete entries[path.at(-1)!];
}

/** The keys that an object accepts, for a suggestion. zod's final issue omits the schema, so they go in `message`. */
function knownKeys(issue: z.core.$ZodRawIssue): string | undefined {
  return issue.code === "unrecognized_keys" ? Object.keys((issue.inst as z.ZodObject).shape).join(" ") : undefined;
}

function report(issue: Issue, prefix: Path, faults: Faults): void {
  const path = [...prefix, ...issue.path as Path];
  if (issue.code === "unrecognized_keys") {
    for (const key of issue.keys) faults.error([...path, key], "unknown key", advise(key, issue.message.split(" ")));
  } else if (issue.code === "invalid_value") {
    reportChoice(path, issue.input, issue.values, faults);
  } else if (issue.code === "invalid_union" && "options" in issue && issue.options) {
    reportChoice(path, isRecord(issue.input) ? issue.input.type : issue.input, issue.options, faults);
  } else if (issue.code === "invalid_union") {
    reportUnion(issue.errors, issue.input, path, faults);
  } else if (issue.code === "invalid_type" && issue.input === undefined) {
    faults.error(path, "this key is required");
  } else {
    // This only restyles zod's own message, to read like ours.
    const message = issue.message.replace(/^Invalid input: /, "").replace("record", "object");
    faults.error(path, message[0].toLowerCase() + message.slice(1));
  }
}

function reportChoice(path: Path, given: unknown, choices: readonly unknown[], faults: Faults): void {
  const message = given === undefined ? "this key is required" : `${JSON.stringify(given)} is not allowed here`;
  faults.error(path, message, advise(String(given ?? ""), choices.map(String)));
}

function advise(word: string, known: readonly string[]): string {
  const ours = own(OUR_WORDS, word);
  return suggest(ours && known.includes(ours) ? ours : word, known);
}

/** For a value that fits no member of a union, reports the issues of the member that it comes nearest to. */
function reportUnion(forms: Issue[][], input: unknown, path: Path, faults: Faults): void {
  const isObject = typeof input === "object" && input !== null;
  const wrongKind = (issues: Issue[]): boolean =>
    issues.some((issue) =>
      issue.path.length === 0 &&
      (issue.code === "invalid_type" || issue.code === "invalid_value" && isObject ||
        issue.code === "invalid_union" && issue.errors.every(wrongKind))
    );
  const distance = (issues: Issue[]): number =>
    issues.reduce((sum, issue) => {
      if (issue.code === "invalid_union") return sum + Math.min(...issue.errors.map(distance), 99);
      return sum + (wrongKind([issue]) ? 99 : issue.code === "unrecognized_keys" ? 2 * issue.keys.length : 1);
    }, 0);
  const [nearest] = forms.filter((issues) => !wrongKind(issues)).sort((a, b) => distance(a) - distance(b));
  for (const issue of nearest ?? forms[0]?.slice(0, 1) ?? []) report(issue, path, faults);
}
