/** Reads another boot server's configuration as a fleet, or its lease file as leases. */
import { resolve } from "node:path";
import type { Fleet } from "../types/mod.ts";
import { assemble } from "./assemble.ts";
import { readBootptab } from "./bootptab/mod.ts";
import { TooComplex } from "./condition.ts";
import { Context, type Hints } from "./context.ts";
import { detect } from "./detect.ts";
import { readDhcpd } from "./dhcpd/mod.ts";
import { readDnsmasq } from "./dnsmasq/mod.ts";
import { importHostList } from "./host_list.ts";
import type { Kind } from "./kinds.ts";
import { type ImportedLease, readDhcpdLeases, readDnsmasqLeases } from "./leases.ts";
import { importPixie } from "./pixie/mod.ts";
import type { Imported } from "./print.ts";
import { readPybootd } from "./pybootd/mod.ts";
import { formatNote, type Note, type Source, SourceError } from "./source.ts";

export { type Hints, parseHostsFile } from "./context.ts";
export type { Kind } from "./kinds.ts";
export type { ImportedLease } from "./leases.ts";
export { printJson, printTypeScript } from "./print.ts";
export { formatNote, type Note, readSource, SourceError } from "./source.ts";

export interface ImportOptions extends Hints {
  /** Detected unless given. */
  readonly kind?: Kind;
  /** Leases that ended before this time, in milliseconds, are not live. */
  readonly now?: number;
}

export type Result =
  | Imported & { readonly kind: Kind; readonly unresolved: readonly string[] }
  | { readonly kind: Kind; readonly leases: readonly ImportedLease[]; readonly notes: readonly Note[] };

const DHCP_SERVERS = { bootptab: readBootptab, pybootd: readPybootd, dhcpd: readDhcpd, dnsmasq: readDnsmasq };

/** Takes a path, or text that has been read already. Throws `SourceError`. */
export function importSource(from: string | Source, options: ImportOptions = {}): Result {
  const context = new Context(options);
  const source = typeof from === "string" ? context.read(from) : from;
  const kind = options.kind ?? detect(source);
  if (kind === "dhcpd-leases" || kind === "dnsmasq-leases") {
    const read = kind === "dhcpd-leases" ? readDhcpdLeases : readDnsmasqLeases;
    return { kind, leases: read(source, context, options.now ?? Date.now()), notes: inOrder(context.notes) };
  }
  const place = { file: source.file, line: 0 };
  let fleet: Fleet;
  try {
    if (kind === "csv") fleet = importHostList(source, context);
    else if (kind === "pixie") fleet = importPixie(source, context);
    else fleet = assemble(DHCP_SERVERS[kind](source, context), context, place);
  } catch (error) {
    throw error instanceof TooComplex ? new SourceError(place, error.message) : error;
  }
  if (options.root) {
    fleet = Object.assign({ root: "" }, fleet, {
      root: URL.canParse(options.root) ? options.root : resolve(options.root),
    });
  }
  return {
    kind,
    file: source.file,
    fleet,
    notes: inOrder(context.notes),
    marks: context.marks,
    unresolved: [...context.unresolved],
  };
}

/** Sorts by file and line, and removes the duplicates that an inherited setting causes, one for each host. */
function inOrder(notes: readonly Note[]): Note[] {
  const unique = new Map(notes.map((note) => [formatNote(note), note]));
  return [...Map.groupBy(unique.values(), ({ file }) => file).values()].flatMap((list) =>
    list.sort((a, b) => a.line - b.line)
  );
}
