import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { encodeOptionValue } from "../../mod/dhcp/option_value.ts";
import { findOption } from "../../mod/dhcp/options.ts";
import { formatIpv4, parseIpv4, type Subnet } from "../../mod/net/ipv4.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { MASK } from "../secrets.ts";
import type { OptionValue } from "../types/mod.ts";
import type { Values } from "./draft.ts";
import { readableValue } from "./option_value.ts";
import { LIMITS, type Note, type Place, quoted, readSource, type Source, SourceError } from "./source.ts";

/** Facts that the source file lacks, which the user supplies. */
export interface Hints {
  readonly subnets?: readonly Subnet[];
  /** The old server's own address. */
  readonly address?: string;
  /** Addresses by lower-case host name. */
  readonly names?: ReadonlyMap<string, readonly string[]>;
  readonly root?: string;
}

/** Options that are part of the protocol, not of a configuration. */
const PROTOCOL_OPTIONS = [50, 52, 53, 54, 55, 61, 82];
/** Cobbler's `<<inherit>>`, and what other generators leave behind when a value was not filled in. */
const PLACEHOLDER = /<<\w+>>|@@\w+@@/;

/** One import: its notes, and the checks that all the importers share. */
export class Context {
  readonly notes: Note[] = [];
  /** Remarks to print beside a part of the fleet. */
  readonly marks = new Map<object, string>();
  readonly unresolved = new Set<string>();
  readonly names: Map<string, readonly string[]>;
  #files = 0;
  #characters = 0;

  constructor(readonly hints: Hints = {}) {
    this.names = new Map(hints.names);
  }

  note({ file, line }: Place, message: string): undefined {
    this.notes.push({ file, line, message });
  }

  /** Reports a piece of the source that has no equivalent. */
  drop(place: Place, text: string, why = "Bootloom has no such setting"): undefined {
    this.note(place, `left out ${quoted(withoutSecrets(text))}: ${why}`);
  }

  read(file: string): Source {
    const source = readSource(file, this.notes);
    this.#characters += source.text.length;
    if (++this.#files > LIMITS.files || this.#characters > LIMITS.bytes) {
      throw new SourceError(
        { file, line: 0 },
        `the includes exceed the limit of ${LIMITS.files} files or ${LIMITS.bytes} bytes`,
      );
    }
    return source;
  }

  /** Finds a file that the source names. Configurations are often copied from their server, so look beside it too. */
  locate(path: string, place: Place): string | undefined {
    const folder = dirname(place.file);
    const parts = path.split("/");
    const exact = isAbsolute(path) ? path : join(folder, path);
    const found = [exact, ...parts.map((_, index) => join(folder, ...parts.slice(index)))].find(existsSync);
    if (!found) return this.drop(place, path, "there is no such file or folder here, so its settings are missing");
    if (found !== exact) this.note(place, `${quoted(path)} is not here, so ${quoted(found)} was read in its place`);
    return found;
  }

  /** The addresses that `text` stands for. None, and a note, for a name that is not known. */
  addresses(text: string, place: Place): readonly string[] {
    if (/^\d+(\.\d+){3}$/.test(text)) {
      const plain = text.split(".").map(Number).join(".");
      if (parseIpv4(plain) !== undefined) return [plain];
    }
    if (PLACEHOLDER.test(text)) return this.drop(place, text, "it is a placeholder that was never filled in") ?? [];
    if (/^[\d.]*$/.test(text) || !/^[\w.-]+$/.test(text)) {
      throw new SourceError(place, `${quoted(text)} is not an IPv4 address or a host name`);
    }
    const name = text.toLowerCase().replace(/\.$/, "");
    const found = this.names.get(name);
    if (found) return found;
    this.unresolved.add(name);
    return this.drop(place, text, "its address is not known; pass --hosts FILE or --resolve") ?? [];
  }

  bootFile(text: string, place: Place): string | undefined {
    if (PLACEHOLDER.test(text)) {
      return this.drop(place, text, "it is a placeholder that was never filled in, so the boot file is inherited");
    }
    if (Buffer.byteLength(text) > 255) return this.drop(place, text, "a boot file name has at most 255 bytes");
    if (/\p{Cc}/u.test(text)) return this.drop(place, text, "a boot file name cannot hold a control character");
    return text;
  }

  /** The next server's address. Empty text means this server. */
  nextServer(text: string, place: Place): string | undefined {
    const [address] = this.addresses(text, place);
    if (address?.startsWith("127.")) {
      return this.drop(place, text, "no client can reach a next server on the loopback address");
    }
    return address === "0.0.0.0" ? "" : address;
  }

  /** Sets an option from its bytes, in the form that is easiest to read. `type` is their type in the source. */
  setBytes(values: Values, code: number, bytes: Uint8Array, place: Place, type?: string): void {
    const option = findOption(code);
    if (!option) return this.drop(place, `option ${code}`, "options have the numbers 1 to 254");
    if (!bytes.length) return this.drop(place, `option ${code}`, "it is empty, which some firmware cannot handle");
    this.setOption(values, code, readableValue(option, bytes, type), place);
  }

  setOption(values: Values, code: number, value: OptionValue | null, place: Place): void {
    const option = findOption(code);
    if (!option) return this.drop(place, `option ${code}`, "options have the numbers 1 to 254");
    if (PROTOCOL_OPTIONS.includes(code)) return this.drop(place, `option ${code}`, "Bootloom sets it itself");
    if (typeof value === "string" && PLACEHOLDER.test(value)) {
      return this.drop(place, value, "it is a placeholder that was never filled in");
    }
    try {
      if (value !== null) encodeOptionValue(option, value);
    } catch (error) {
      return this.drop(place, `option ${option.name}`, messageOf(error));
    }
    if (code !== 51) values[`option ${option.name.replace(/^option-/, "")}`] = value;
    else if (typeof value === "number") this.setLeaseTime(values, value, place);
    else this.drop(place, "option 51", "it is not a number of seconds");
  }

  setLeaseTime(values: Values, seconds: number, place: Place): void {
    if (seconds === 0) return this.drop(place, "a lease time of 0", "a lease time must be greater than 0");
    values.leaseTime = seconds < 0 || seconds >= 0xffffffff ? "infinite" : seconds;
  }

  /** The old server's address, which some sources use without naming it. */
  ownAddress(place: Place, purpose: string): string | undefined {
    return this.hints.address ?? this.note(place, `${purpose} is the old server's own address; pass it with --address`);
  }
}

/** Masks secrets, because notes are written into the fleet file, which is usually committed to a repository. */
function withoutSecrets(text: string): string {
  return text.replace(/(password|passwd|secret|token)(\s*=\s*|\s+(?=")).*/is, `$1$2${MASK}`)
    .replace(/(:\/\/[^\s/:@]*):[^\s/]+@/g, `$1:${MASK}@`);
}

/** Reads the format of /etc/hosts. */
export function parseHostsFile(text: string): Map<string, string[]> {
  const names = new Map<string, string[]>();
  for (const line of text.split("\n")) {
    const [first, ...aliases] = line.split("#")[0].trim().toLowerCase().split(/\s+/);
    const address = parseIpv4(first);
    // Debian gives the machine's own name a loopback address, which is of no use to a client.
    if (address === undefined || first.startsWith("127.") || address === 0) continue;
    for (const name of aliases) names.set(name, [...new Set([...names.get(name) ?? [], formatIpv4(address)])]);
  }
  return names;
}

/** A number in C's notation: decimal, `0x` hexadecimal or `0` octal. */
export function parseInteger(text: string): number | undefined {
  const match = /^([+-]?)(0x[0-9a-f]{1,8}|0[0-7]{0,11}|[1-9]\d{0,9})$/i.exec(text);
  if (!match) return undefined;
  const size = /^0\d/.test(match[2]) ? parseInt(match[2], 8) : Number(match[2]);
  return match[1] === "-" ? 0 - size : size;
}
