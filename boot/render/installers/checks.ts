// Checks of values after Liquid has rendered them. No error quotes a value that may be a secret.
import { printable } from "../../../mod/text/printable.ts";

export function matching(key: string, value: string, pattern: RegExp, expected: string): string {
  if (!pattern.test(value)) throw new Error(`${key}: "${printable(value)}" is not ${expected}`);
  return value;
}

export function oneLine(key: string, value: string): string {
  if (/[\p{Cc}\p{Zl}\p{Zp}]/u.test(value)) throw new Error(`${key} cannot hold a line break or a control character`);
  return value;
}

/**
 * The escape function for templates in line-based formats. No quoting is right everywhere in those, so it only refuses
 * line breaks and control characters.
 */
export function templateValue(value: string): string {
  return oneLine("a value in this template (add `| raw` to insert it as it is)", value);
}

/** Checks that a URL can be one kernel argument. The error does not quote it, because it may contain a password. */
export function checkedUrl(key: string, value: string, schemes = ["http", "https"]): string {
  if (!schemes.includes(value.split(":")[0]) || !/^\w+:[^\s"'\\\p{Cc}]+$/u.test(value) || !URL.canParse(value)) {
    throw new Error(`${key} must be a URL (${schemes.join(", ")}) with no spaces or quotes`);
  }
  return value;
}

export function assertDistinct(key: string, names: readonly string[]): void {
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated !== undefined) throw new Error(`${key}: "${printable(repeated)}" is listed twice`);
}
