import { Buffer } from "node:buffer";
import { hash, timingSafeEqual } from "node:crypto";
import { CLIENT_KINDS } from "../../infra/clients.ts";
import { formatMac, macBytes } from "../../mod/net/mac.ts";
import { formatUuid, uuidBytes } from "../../mod/net/uuid.ts";
import type { Client } from "./client.ts";
import type { Step } from "./install.ts";

/** What every ticket of one boot shares. */
export interface Pass {
  /** In minutes since 1970. */
  readonly expires: number;
  /** A random number that distinguishes one boot of a machine from the next. */
  readonly nonce: number;
  /** Whether it was issued by DHCP, or to the machine's own address. Only such a ticket gives access to secrets. */
  readonly trusted: boolean;
}

/**
 * The signed part of a boot's URLs, `/b/<ticket>/...`. It holds all that any node needs to continue the boot, and
 * is packed tightly because DHCP's file name holds only 127 bytes.
 */
export interface Ticket extends Pass {
  readonly revision: number;
  readonly client: Client;
  /** `network`, `rules` and `profile` are positions in that revision's lists. */
  readonly network?: number;
  readonly rules: readonly number[];
  /** Without a profile, each request is decided again. */
  readonly profile?: number;
  readonly step?: Step;
}

const VERSION = 1;
const TAG_BYTES = 12;
const KEY_BYTES = 32;
const TICKET = /^[\w-]{36,400}$/;
const IN_PATH = /\bb\/[\w-]{36,}/g;

export function looksLikeTicket(text: string | undefined): text is string {
  return text !== undefined && TICKET.test(text);
}

/** A ticket is a credential, so it is hidden in events and other output. */
export function hideTickets(text: string): string {
  return text.replace(IN_PATH, "b/<ticket>");
}

export class Tickets {
  /** The key, then the ticket being written or read. */
  readonly #scratch = Buffer.alloc(KEY_BYTES + 4096);

  constructor(key: Uint8Array) {
    hash("sha256", key, "buffer").copy(this.#scratch);
  }

  write({ client, step, ...ticket }: Ticket): string {
    const bytes = this.#scratch;
    let at = KEY_BYTES;
    const number = (value: number): void => {
      for (; value > 127; value = Math.floor(value / 128)) bytes[at++] = value % 128 | 128;
      bytes[at++] = value;
    };
    const optional = (value: number | undefined): void => number(value === undefined ? 0 : value + 1);
    const field = (value: Uint8Array | undefined): void => {
      number(value?.length ?? 0);
      for (const byte of value ?? []) bytes[at++] = byte;
    };
    number(VERSION << 5 | CLIENT_KINDS.indexOf(client.kind) << 1 | Number(ticket.trusted));
    [ticket.expires, ticket.nonce, ticket.revision].forEach(number);
    [client.archCode, ticket.network, ticket.profile, step?.generation].forEach(optional);
    if (step) number(step.place);
    field(client.mac ? macBytes(client.mac) : undefined);
    field(client.uuid ? uuidBytes(client.uuid) : undefined);
    ticket.rules.forEach(number);
    at += bytes.write(this.#tag(at), at, "hex");
    return bytes.toString("base64url", KEY_BYTES, at);
  }

  /** Undefined unless one of our nodes wrote it. It may have expired. */
  read(text: string): Ticket | undefined {
    if (!looksLikeTicket(text)) return undefined;
    const bytes = this.#scratch;
    const end = KEY_BYTES + bytes.write(text, KEY_BYTES, "base64url") - TAG_BYTES;
    if (!timingSafeEqual(Buffer.from(this.#tag(end), "hex"), bytes.subarray(end, end + TAG_BYTES))) return undefined;
    let at = KEY_BYTES;
    const number = (): number => bytes[at] < 128 ? bytes[at++] : bytes[at++] - 128 + 128 * number();
    const optional = (): number | undefined => {
      const value = number();
      return value === 0 ? undefined : value - 1;
    };
    const field = (): Uint8Array => {
      const length = number();
      return bytes.subarray(at, at += length);
    };
    const flags = number();
    if (flags >> 5 !== VERSION) return undefined;
    const [expires, nonce, revision] = [number(), number(), number()];
    const [archCode, network, profile, generation] = [optional(), optional(), optional(), optional()];
    const step = generation === undefined ? undefined : { generation, place: number() };
    const [mac, uuid] = [formatMac(field()), field()];
    const rules: number[] = [];
    while (at < end) rules.push(number());
    const client = {
      mac,
      uuid: uuid.length ? formatUuid(uuid) : undefined,
      kind: CLIENT_KINDS[flags >> 1 & 15],
      archCode,
    };
    return { expires, nonce, trusted: Boolean(flags & 1), revision, client, network, rules, profile, step };
  }

  /** SHA-256 of the key and the ticket, truncated. Truncation prevents length-extension attacks. */
  #tag(end: number): string {
    // Hex, because Deno's `hash` takes three times as long to return a buffer.
    return hash("sha256", this.#scratch.subarray(0, end), "hex").slice(0, 2 * TAG_BYTES);
  }
}
