import { readdirSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Context } from "../context.ts";
import { LIMITS, type Place, quoted, type Source, SourceError } from "../source.ts";

export interface Directive {
  readonly key: string;
  /** Split at the commas, trimmed, and without their quotes. */
  readonly args: readonly string[];
  /** Whether any part was in quotes, which makes an option's value text. */
  readonly isQuoted: boolean;
  readonly text: string;
  readonly place: Place;
}

/** Files whose every line is the value of one directive. */
const VALUE_FILES = new Map(Object.entries({
  "dhcp-hostsfile": "dhcp-host",
  "dhcp-hostsdir": "dhcp-host",
  "dhcp-optsfile": "dhcp-option",
  "dhcp-optsdir": "dhcp-option",
}));
const ESCAPES: Readonly<Record<string, string>> = { t: "\t", n: "\n", r: "\r", b: "\b", e: "\x1b" };

/** The directives of a file and of all that it includes, in order. */
export function readDirectives(
  source: Source,
  context: Context,
  parents: readonly string[] = [],
  implied?: string,
): Directive[] {
  return source.text.split("\n").flatMap((raw, index) => {
    const line = raw.trim();
    if (!line || line.startsWith("#")) return [];
    const directive = parseLine(implied ? `${implied}=${line}` : line, { file: source.file, line: index + 1 });
    const { key, args, place } = directive;
    if (key === "read-ethers") return readEthers(place, context);
    if (key !== "conf-file" && key !== "conf-dir" && !VALUE_FILES.has(key)) return [directive];
    const path = args[0] ? context.locate(args[0], place) : undefined;
    return (path ? filesIn(path, args.slice(1)) : []).flatMap((file) => {
      const real = realpathSync(file);
      if (parents.includes(real)) throw new SourceError(place, `${quoted(file)} includes itself`);
      if (parents.length >= LIMITS.nesting) {
        throw new SourceError(place, `includes are nested more than ${LIMITS.nesting} deep`);
      }
      return readDirectives(context.read(file), context, [...parents, real], VALUE_FILES.get(key));
    });
  });
}

/** Each line of /etc/ethers, a MAC and a name or an address, counts as a `dhcp-host`. */
function readEthers(place: Place, context: Context): Directive[] {
  const file = context.locate("/etc/ethers", place);
  return (file ? context.read(file).text.split("\n") : []).flatMap((raw, index) => {
    const words = raw.split("#")[0].trim().split(/\s+/);
    return words[0] ? [parseLine(`dhcp-host=${words.join(",")}`, { file: file!, line: index + 1 })] : [];
  });
}

/** A filter `*.conf` keeps only such files, and a filter `.bak` skips them. */
export function filesIn(path: string, filters: readonly string[]): string[] {
  if (!statSync(path).isDirectory()) return [path];
  const wanted = filters.filter((filter) => filter.startsWith("*")).map((filter) => filter.slice(1));
  return readdirSync(path).sort().filter((name) =>
    !/^\.|~$|^#.*#$/.test(name) && !filters.some((ending) => ending && name.endsWith(ending)) &&
    (!wanted.length || wanted.some((ending) => name.endsWith(ending)))
  ).map((name) => join(path, name)).filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile());
}

function parseLine(line: string, place: Place): Directive {
  const head = /^(?:--)?([a-z0-9][\w-]*)\s*(=|$|(?<=\s)#)/i.exec(line);
  if (!head) throw new SourceError(place, `expected "name" or "name=value", not ${quoted(line)}`);
  const key = head[1].toLowerCase();
  if (head[2] !== "=") return { key, args: [], isQuoted: false, text: key, place };
  const args: string[] = [];
  let [arg, space, inQuotes, isQuoted] = ["", "", false, false];
  let at = head[0].length;
  for (; at < line.length; at++) {
    const char = line[at];
    if (char === '"') {
      [arg, space, inQuotes, isQuoted] = [arg + space, "", !inQuotes, true];
    } else if (inQuotes) {
      arg += char === "\\" && /["\\tnrbe]/.test(line[at + 1] ?? "") ? ESCAPES[line[++at]] ?? line[at] : char;
    } else if (char === ",") {
      args.push(arg);
      arg = space = "";
    } else if (char === "#" && /\s/.test(line[at - 1])) {
      break;
    } else if (/\s/.test(char)) {
      space = arg && " ";
    } else {
      [arg, space] = [arg + space + char, ""];
    }
  }
  if (inQuotes) throw new SourceError(place, "a quoted value is not closed");
  return { key, args: [...args, arg], isQuoted, text: line.slice(0, at).trim(), place };
}

/** Splits off the leading `tag:` and `set:` parts. `net:` is the old spelling of either. */
export function splitTags(
  args: readonly string[],
  net: "tags" | "sets" = "tags",
): { tags: string[]; sets: string[]; rest: string[] } {
  const result = { tags: [] as string[], sets: [] as string[], rest: [] as string[] };
  for (const arg of args) {
    const match = result.rest.length ? null : /^(tag|set|net):(.*)$/is.exec(arg);
    if (!match) result.rest.push(arg);
    else result[/net/i.test(match[1]) ? net : /tag/i.test(match[1]) ? "tags" : "sets"].push(match[2]);
  }
  return result;
}

/** Seconds, from `600`, `45m`, `12h` or `infinite`. dnsmasq gives no lease shorter than two minutes. */
export function parseLeaseTime(text: string): number | undefined {
  if (/^infinite$/i.test(text)) return Infinity;
  const match = /^(\d{1,10})([smhdw]?)$/i.exec(text);
  if (!match) return undefined;
  return Math.max(120, Number(match[1]) * [1, 60, 3600, 86400, 604800]["smhdw".indexOf(match[2].toLowerCase())]);
}
