/** One value, or a list of them. */
export type OneOrMore<T> = T | readonly T[];

/** A path under `root`, or a download that is checked against its hash and cached. */
export type BootFile = string | { readonly url: string; readonly sha256: string };

/** A value that each node reads when it needs it. It is never stored or shown. Make one with `secret()`. */
export interface Secret {
  readonly secret: { readonly env: string } | { readonly file: string };
}

export type SecretText = string | Secret;

export type Arch = "x86_64" | "i386" | "arm64" | "arm" | "riscv64" | "loong64";

/** One value for every machine, or one for each architecture. `bios` wins over `x86_64` on a PC without UEFI. */
export type PerArch<T> = T | { readonly [A in Arch | "bios"]?: T };

export type Value = string | number | boolean | null | Secret | readonly Value[] | { readonly [key: string]: Value };

/** What templates see as `vars`. `null` drops an inherited variable. */
export type Vars = { readonly [name: string]: Value | undefined };

/**
 * An option that Bootloom knows by name takes a value of its own type, such as an address or a number. Any option also
 * takes text, or a value that names its encoding, such as `{ hex: "0a00" }`.
 */
export type OptionValue =
  | OneOrMore<string>
  | OneOrMore<number>
  | boolean
  | { readonly hex: string }
  | { readonly text: string }
  | { readonly ip: OneOrMore<string> }
  | { readonly u8: OneOrMore<number> }
  | { readonly u16: OneOrMore<number> }
  | { readonly u32: OneOrMore<number> };

/** DHCP options by name (`"ntp-servers"`) or number. `null` drops an inherited one. */
export type DhcpOptions = { readonly [nameOrNumber: string]: OptionValue | null };

/** Seconds, or text such as `"90m"`, `"12h"` or `"7d"`. */
export type Duration = number | string;
