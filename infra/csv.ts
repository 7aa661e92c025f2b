import { fileURLToPath } from "node:url";
import { CsvError, parse } from "csv-parse/sync";
import { parseIpv4 } from "../mod/net/ipv4.ts";
import { parseIpv6 } from "../mod/net/ipv6.ts";
import { parseMac } from "../mod/net/mac.ts";
import { parseUuid } from "../mod/net/uuid.ts";
import {
  formatNote,
  type Note,
  type Place,
  quoted,
  readSource,
  safeName,
  type Source,
  SourceError,
} from "./import/source.ts";
import type { Host } from "./types/host.ts";

export interface HostRow {
  readonly name: string;
  readonly host: Host;
  readonly line: number;
}

type Field = "name" | "hostname" | "mac" | "uuid" | "ip" | "ip6" | "template" | "profile";

/** A field of the host, a variable, or neither when the column has no title. */
interface Column {
  readonly title: string;
  readonly field?: Field;
  readonly variable?: string;
}

interface Header {
  /** Counts from 0. */
  readonly index: number;
  readonly delimiter: string;
  readonly cells: readonly string[];
}

const TITLES: readonly (readonly [Field, RegExp])[] = [
  ["name", /^(name|host|(machine|computer|node|device|server|client|system)(name)?)$/],
  ["hostname", /^(hostname|fqdn)$/],
  ["mac", /^((mac|hw|ether|ethernet)(addr|address|addresses|s)?|(hardware|physical)(addr|address))\d?$/],
  ["uuid", /^(smbios|system)?[ug]uid$/],
  ["ip", /^((fixed|static|reserved)?(ip|ipv4|ip4)(addr|address)?|(fixed|static|reserved)?(addr|address))$/],
  ["ip6", /^ipv?6(addr|address)?$/],
  ["template", /^(templates?|extends)$/],
  ["profile", /^(boot)?profile$/],
];
const DELIMITERS = [",", ";", "\t", "|"];
const HEADER_LINES = 50;
const MAX_COLUMNS = 1000;

/** The hosts of a CSV file, for a fleet's `hosts`. Warnings go to standard error. */
export function readCsv(path: string | URL): Record<string, Host> {
  const notes: Note[] = [];
  const rows = parseHostList(readSource(path instanceof URL ? fileURLToPath(path) : path, notes), notes);
  for (const note of notes) console.error(formatNote(note));
  return Object.fromEntries(rows.map(({ name, host }) => [name, host]));
}

export function looksLikeHostList(text: string): boolean {
  return findHeader(text.split("\n", HEADER_LINES)) !== undefined;
}

export function parseHostList({ file, text }: Source, notes: Note[]): HostRow[] {
  const top = text.split("\n", HEADER_LINES);
  const header = findHeader(top);
  if (!header) {
    const advice = 'add a row such as "name,mac,ip" above the hosts';
    throw new SourceError({ file, line: 1 }, `no header row names a MAC or UUID column; ${advice}`);
  }
  top.slice(0, header.index).forEach((title, index) => {
    if (/^[\s,;|"]*(#|$)|^"?sep=/i.test(title)) return;
    notes.push({ file, line: index + 1, message: `skipped ${quoted(title)}, which is above the header` });
  });
  const columns = readColumns(header.cells, { file, line: header.index + 1 });
  const body = text.slice(top.slice(0, header.index + 1).join("\n").length + 1);
  const rows: HostRow[] = [];
  const seen = new Map<string, number>();
  eachRecord(body, header, file, (cells, place) => {
    if (cells.every((cell) => !cell) || cells[0].startsWith("#") && !cells.some((cell) => parseMac(cell))) return;
    if (cells.every((cell, index) => cell === (header.cells[index] ?? ""))) return;
    if (cells[0].startsWith("#") && columns[0].field) {
      return void notes.push({ ...place, message: "skipped a row that starts with #" });
    }
    const row = readRow(cells, columns, place, notes);
    const { mac = [], uuid, ip } = row.host;
    for (
      const key of [
        `name ${row.name}`,
        ...[mac].flat().map((m) => `MAC ${m}`),
        uuid && `UUID ${uuid}`,
        ip && `address ${ip}`,
      ]
    ) {
      if (!key) continue;
      if (seen.has(key)) throw new SourceError(place, `the ${key} is also on line ${seen.get(key)}`);
      seen.set(key, place.line);
    }
    rows.push(row);
  });
  return rows;
}

/** The first line that names a MAC or UUID column, split by the delimiter that finds the most known titles. */
function findHeader(lines: readonly string[]): Header | undefined {
  let alone: Header | undefined;
  for (const [index, line] of lines.entries()) {
    let best: Header | undefined;
    let most = 0;
    for (const delimiter of line.length > 65536 ? [] : DELIMITERS) {
      const cells = splitLine(line, delimiter);
      const fields = cells.map(fieldOf).filter(Boolean);
      if (fields.length <= most || !fields.some((field) => field === "mac" || field === "uuid")) continue;
      [best, most] = [{ index, delimiter, cells }, fields.length];
    }
    // A line with only "MAC addresses" may be the sheet's title, so keep looking for a fuller header.
    if (best && best.cells.filter(Boolean).length > 1) return best;
    alone = best ?? alone;
  }
  return alone;
}

function splitLine(line: string, delimiter: string): string[] {
  try {
    return (parse(line, { delimiter, relax_quotes: true, trim: true })[0] ?? []).map(cleanCell);
  } catch {
    return [];
  }
}

function fieldOf(title: string): Field | undefined {
  const key = title.normalize("NFKC").toLowerCase().replace(/\([^()]*\)|[^a-z0-9]/g, "").replace("adresse", "address");
  return TITLES.find(([, pattern]) => pattern.test(key))?.[0];
}

function readColumns(titles: readonly string[], place: Place): Column[] {
  if (titles.length > MAX_COLUMNS) throw new SourceError(place, `more than ${MAX_COLUMNS} columns`);
  const taken = new Map<string, string>();
  const fields = titles.map(fieldOf);
  // When there are "Name" and "IP" columns, ones such as "Device" and "Address" mean something else.
  for (const [field, plain] of [["name", /^(host\W?)?name$/i], ["ip", /ip/i]] as const) {
    if (!titles.some((title, index) => fields[index] && plain.test(title))) continue;
    titles.forEach((title, index) => {
      if (fields[index] === field && !plain.test(title)) fields[index] = undefined;
    });
  }
  return titles.map((title, index) => {
    if (!title) return { title };
    const field = fields[index] === "hostname" && !fields.includes("name") && !taken.has("name")
      ? "name"
      : fields[index];
    const words = title.normalize("NFKC").toLowerCase().split(/[^\p{L}\p{M}\p{N}]+/u).filter(Boolean);
    const variable = words.join("_") || `column_${index + 1}`;
    const key = field ?? `vars.${variable}`;
    if (taken.has(key) && field !== "mac") {
      throw new SourceError(
        place,
        `the columns ${quoted(taken.get(key)!)} and ${quoted(title)} both give ${key}; rename one`,
      );
    }
    taken.set(key, title);
    return field ? { title, field } : { title, variable };
  });
}

function eachRecord(body: string, header: Header, file: string, visit: (cells: string[], place: Place) => void): void {
  let line = header.index + 2;
  try {
    parse(body, {
      delimiter: header.delimiter,
      record_delimiter: "\n",
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
      on_record: (cells: string[], { lines }: { lines: number }) => {
        visit(cells.map(cleanCell), { file, line });
        line = header.index + 2 + lines;
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new SourceError({ file, line }, "a quoted value is not closed, or has text after its closing quote");
  }
}

/** Removes invisible characters, and the `="0123"` wrapper that stops a spreadsheet from reading text as a number. */
function cleanCell(cell: string): string {
  return cell.replace(/[\u200b\u200e\u200f\u2060\ufeff]/g, "").trim().replace(/^="(.*)"$/, "$1").normalize();
}

function readRow(cells: readonly string[], columns: readonly Column[], place: Place, notes: Note[]): HostRow {
  const given: Partial<Record<Field, string>> = {};
  const macs = new Set<string>();
  const vars: [string, string][] = [];
  for (const [index, cell] of cells.entries()) {
    if (!cell) continue;
    const { field, variable } = columns[index] ?? {};
    if (field === "mac") readMacs(cell, place).forEach((mac) => macs.add(mac));
    else if (field) given[field] = cell;
    else if (variable) vars.push([variable, cell]);
    else if (index < columns.length) {
      notes.push({ ...place, message: `skipped ${quoted(cell)}: its column has no title` });
    } else {
      throw new SourceError(place, `${quoted(cell)} is beyond the last column; quote a value that holds the separator`);
    }
  }
  const checked = (field: Field, read: (text: string) => unknown, what: string): string | undefined => {
    const text = given[field];
    if (text === undefined || read(text) !== undefined) return text;
    const zeros = field === "ip" && /(^|\.)0\d/.test(text) ? "; drop the leading zeros, which may mean octal" : "";
    throw new SourceError(place, `${quoted(text)} is not ${what}${zeros}`);
  };
  const uuid = parseUuid(checked("uuid", parseUuid, "a UUID") ?? "");
  const ip = checked("ip", parseIpv4, "an IPv4 address");
  const ip6 = checked("ip6", parseIpv6, "an IPv6 address");
  const mac = [...macs];
  if (!mac.length && !uuid) {
    throw new SourceError(place, `the row ${quoted(cells.join(" ").trim())} has no MAC address or UUID`);
  }
  const usable = (text: string, fallback: string): string => {
    const name = safeName(text) || fallback;
    if (text && name !== text) {
      notes.push({ ...place, message: `${quoted(text)} cannot be a name, so it is now ${quoted(name)}` });
    }
    return name;
  };
  const name = usable(given.name ?? "", mac[0]?.replaceAll(":", "-") ?? uuid);
  const host: { -readonly [K in keyof Host]: Host[K] } = {};
  if (given.template) {
    host.extends = given.template.split(/[,;|]/).map((part) => part.trim()).filter(Boolean).map((part) =>
      usable(part, "template")
    );
  }
  if (mac.length) host.mac = mac.length === 1 ? mac[0] : mac;
  if (uuid) host.uuid = uuid;
  if (ip) host.ip = ip;
  if (ip6) host.ip6 = ip6;
  if (given.hostname) host.hostname = given.hostname;
  if (given.profile) host.profile = usable(given.profile, "profile");
  if (vars.length) host.vars = Object.fromEntries(vars);
  return { name, host, line: place.line };
}

function readMacs(cell: string, place: Place): string[] {
  const text = cell.replace(/^'/, "").replace(/\p{Pd}/gu, "-");
  const one = parseMac(text);
  if (one) return [one];
  const macs = text.split(/[\s,;|]+/).filter(Boolean).map(parseMac);
  if (macs.every((mac) => mac !== undefined)) return macs;
  const number = /^(\d{1,11}|\d[.,]\d+e\+?\d+|\d+[.,]0+)$/i.test(text);
  const advice = number ? "; a spreadsheet may have taken it for a number, so format the column as text" : "";
  throw new SourceError(place, `${quoted(cell)} is not a MAC address${advice}`);
}
