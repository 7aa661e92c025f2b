import type { Arch, OneOrMore, PerArch, Secret } from "./types/values.ts";

export const ARCHES = ["x86_64", "i386", "arm64", "arm", "riscv64", "loong64"] as const satisfies readonly Arch[];

/** What a machine can run. */
export interface Platform {
  readonly arch: Arch;
  readonly firmware: "bios" | "uefi";
}

export function listOf<T>(value: OneOrMore<T> | null | undefined): readonly T[] {
  if (value === undefined || value === null) return [];
  return Array.isArray(value) ? value : [value as T];
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function isSecret(value: unknown): value is Secret {
  return isRecord(value) && isRecord(value.secret) && Object.keys(value).length === 1 &&
    (typeof value.secret.env === "string" || typeof value.secret.file === "string");
}

/** Looks up a name from user input, without finding inherited properties such as `constructor`. */
export function own<T>(record: { readonly [key: string]: T } | undefined, key: string): T | undefined {
  return record && Object.hasOwn(record, key) ? record[key] : undefined;
}

export function isByArch<T>(value: PerArch<T> | undefined): value is { readonly [A in Arch | "bios"]?: T } {
  return isRecord(value) && !("url" in value);
}

export function forPlatform<T>(value: PerArch<T> | undefined, { arch, firmware }: Platform): T | undefined {
  if (!isByArch(value)) return value as T | undefined;
  const table = value as { readonly [A in Arch | "bios"]?: T };
  // A BIOS does not report whether the processor is 64-bit, so an i386 file is acceptable too.
  if (firmware === "bios" && arch === "x86_64") return table.bios ?? table.x86_64 ?? table.i386;
  return table[arch];
}

/** The value for every architecture that has one. */
export function allPlatforms<T>(value: PerArch<T> | undefined): T[] {
  if (value === undefined) return [];
  return isByArch(value) ? Object.values(value) as T[] : [value as T];
}
