import { shellWord } from "./installers/shell.ts";
import { escapeXml } from "./installers/xml.ts";
import type { Escape } from "./templates.ts";

/**
 * An iPXE setting that is never set. iPXE looks for operators and comments before it expands settings, so putting
 * this in front of `#` or `&&` makes them plain text.
 */
const NOTHING = "${bootloom-nothing}";

/** A value holds `${`, which iPXE would expand as one of its settings. No escape prevents that. */
export class IpxeSettingError extends Error {
  constructor(value: string) {
    super(`an iPXE script cannot hold "\${", as in ${JSON.stringify(value)}`);
  }
}

export function refuseValue(format: string, value: string, what: string): never {
  throw new Error(`${format} cannot hold ${what}, as in ${JSON.stringify(value)}`);
}

/** For formats that have no way to continue a line. */
export function oneLine(value: string, format = "a line of this file"): string {
  if (/[\p{Cc}\u2028\u2029]/u.test(value)) refuseValue(format, value, "a line break or another control character");
  return value;
}

/** iPXE has no quoting. It splits a line at spaces, and scans the result of each `${...}` again. */
export function ipxeText(value: string): string {
  if (oneLine(value, "an iPXE script").includes("${")) throw new IpxeSettingError(value);
  if (!/[ #;&|\\]/.test(value)) return value;
  const words = value.split(" ").map((word) => /^(#|$)|^(;|&+|\|+)$/.test(word) ? NOTHING + word : word).join(" ");
  return words.endsWith("\\") ? words + NOTHING : words;
}

/** Inside single quotes GRUB takes every character as it is. */
export function grubWord(value: string): string {
  return /^[\w@%+=:,./-]+$/.test(value) ? value : `'${oneLine(value, "a GRUB script").replaceAll("'", "'\\''")}'`;
}

/** For a value in the operator's own GRUB script, where we cannot know which quotes surround it. */
export function grubValue(value: string): string {
  if (value.includes("'")) refuseValue("a GRUB script", value, "a single quote");
  return oneLine(value, "a GRUB script").replace(/[ "#$&;<>\\{|}*?[\]]/g, "\\$&");
}

/** Encodes spaces and other characters that would end a URL. A value that is already a URL is unchanged. */
export function urlValue(value: string): string {
  return value.replace(/[^!#-[\]-z|~]+/g, encodeURIComponent);
}

const BY_ENDING: Readonly<Record<string, Escape>> = {
  ipxe: ipxeText,
  xml: escapeXml,
  json: (value) => JSON.stringify(value).slice(1, -1),
  sh: shellWord,
};

/** The escape for a file under `/render/`, by its name. */
export function escapeFor(path: string): Escape {
  const ending = path.replace(/\.liquid$/, "").split(".").at(-1)!.toLowerCase();
  return Object.hasOwn(BY_ENDING, ending) ? BY_ENDING[ending] : oneLine;
}
