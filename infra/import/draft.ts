/** The form that every DHCP server's configuration is read into, before `assemble` makes a fleet of it. */
import type { Subnet } from "../../mod/net/ipv4.ts";
import type { Fleet, Network, OptionValue, Quirk, Settings } from "../types/mod.ts";
import { type Condition, NEVER } from "./condition.ts";
import type { Place } from "./source.ts";

export type Writable<T> = { -readonly [K in keyof T]: T[K] };

/** One line of a PXE menu. Without a file it boots the local disk. */
export interface Service {
  readonly title: string;
  readonly file?: string;
  readonly server?: string;
}

/** Flat, so that values can be compared and overridden one by one. `null` drops an inherited value. */
export interface Values {
  /** Empty for no boot file. */
  file?: string | null;
  /** Empty for this server. */
  server?: string | null;
  menu?: { readonly prompt?: string; readonly timeout?: number; readonly items: readonly Service[] } | null;
  leaseTime?: number | "infinite" | null;
  rootPath?: string | null;
  swapServer?: string | null;
  quirks?: readonly Quirk[] | null;
  /** Keyed by the option's main name, never by an alias. */
  [option: `option ${string}`]: OptionValue | null | undefined;
}

export interface Layer {
  readonly when: Condition;
  readonly values: Values;
  readonly name?: string;
}

/** Becomes a template. Its layers, like every list of layers in the importer, are in order of falling priority. */
export interface Group {
  readonly name: string;
  /** Later ones win. */
  readonly parents: readonly Group[];
  readonly layers: Layer[];
}

export interface HostDraft extends Group {
  readonly place: Place;
  macs: string[];
  ip?: string;
  hostname?: string;
}

export interface Range {
  readonly first: number;
  readonly last: number;
  readonly place: Place;
}

export interface NetworkDraft {
  readonly name: string;
  readonly subnet: Subnet;
  readonly ranges: Range[];
  readonly settings: Writable<Network>;
  /** Set when the subnet was guessed: the note that says so. */
  readonly inferred?: string;
}

export class Draft {
  readonly networks: NetworkDraft[] = [];
  readonly hosts: HostDraft[] = [];
  /** Templates to keep even when no host uses them. */
  readonly groups: Group[] = [];
  /** For all clients. A host's own layers win over these. */
  readonly layers: Layer[] = [];
  /** Keys that go into the fleet as they are. */
  readonly extra: Writable<Fleet> = {};
  /** Clients that get no answer. */
  ignored: Condition = NEVER;
}

export const BOOT_KEYS: readonly string[] = ["file", "server", "menu"];

export function pick(values: Values, keep: (key: string) => boolean): Values {
  return Object.fromEntries(Object.entries(values).filter(([key]) => keep(key)));
}

export function isEmpty(record: object): boolean {
  return Object.keys(record).length === 0;
}

export function toSettings(values: Values): Writable<Settings> {
  const settings: Record<string, unknown> = {};
  const options: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(values)) {
    if (key.startsWith("option ")) options[key.slice(7)] = value;
    else if (key === "leaseTime" && typeof value === "number") settings[key] = duration(value);
    else if (key === "rootPath" && value) settings[key] = liquidText(value);
    else if (!BOOT_KEYS.includes(key)) settings[key] = value;
  }
  return isEmpty(options) ? settings : { ...settings, options } as Settings;
}

export function duration(seconds: number): string | number {
  if (seconds >= 0xffffffff) return "infinite";
  const unit = ([["d", 86400], ["h", 3600], ["m", 60]] as const).find(([, size]) => seconds % size === 0);
  return unit ? `${seconds / unit[1]}${unit[0]}` : seconds;
}

/** A Liquid template that renders as exactly this text. */
export function liquidText(text: string): string {
  return text.replace(/\{(?=[{%])/g, '{{ "{" }}');
}
