import { z } from "zod";
import { parseIpv4, parseSubnet } from "../../mod/net/ipv4.ts";
import { parseIpv6, parseSubnet6 } from "../../mod/net/ipv6.ts";
import { parseMac, parseMacPrefix } from "../../mod/net/mac.ts";
import { parseUuid } from "../../mod/net/uuid.ts";
import { parseDuration } from "../../mod/text/duration.ts";
import type { Secret, Value } from "../types/values.ts";
import { ARCHES, isRecord, isSecret } from "../values.ts";

/** `T` once its secrets have been read. */
export type Resolved<T> = T extends Secret ? string : T extends object ? { [K in keyof T]: Resolved<T[K]> } : T;

/** Text that `parse` accepts. */
function textLike(parse: (text: string) => unknown, what: string): z.ZodString {
  return z.string({ error: (issue) => issue.input === undefined ? undefined : `expected ${what}, in quotes` })
    .refine((text) => parse(text) !== undefined, { error: (issue) => `${JSON.stringify(issue.input)} is not ${what}` });
}

export const ipAddress = textLike(parseIpv4, 'an IPv4 address such as "192.0.2.10"');
export const ip6Address = textLike(parseIpv6, 'an IPv6 address such as "2001:db8::10"');
export const subnet = textLike(parseSubnet, 'a subnet such as "192.0.2.0/24"');
export const subnet6 = textLike(parseSubnet6, 'a subnet such as "2001:db8::/64"');
export const mac = textLike(parseMac, 'a MAC address such as "52:54:00:12:34:56"');
export const macPrefix = textLike(parseMacPrefix, 'a MAC address or its first octets, such as "52:54:00"');
export const uuid = textLike(parseUuid, 'a UUID such as "00112233-4455-6677-8899-aabbccddeeff"');
export const macOrUuid = textLike((text) => parseUuid(text) ?? parseMacPrefix(text), "a MAC address, prefix or UUID");
export const httpUrl = textLike(
  (text) => /^https?:$/.test(URL.parse(text)?.protocol ?? "") || undefined,
  "an HTTP URL",
);
export const duration = z.union([z.number().positive(), textLike(parseDuration, 'a time such as "90m" or "12h"')]);
export const port = z.int().min(1).max(65535);
export const path = z.string().min(1);
export const arch = z.enum(ARCHES);

export const bootFile = z.union([
  path,
  z.strictObject({ url: httpUrl, sha256: z.string().regex(/^[0-9a-f]{64}$/i, "expected 64 hexadecimal digits") }),
]);

export const secret = z.strictObject({
  secret: z.union([z.strictObject({ env: z.string().min(1) }), z.strictObject({ file: path })]),
});

export const secretText = z.union([z.string(), secret]);

export function oneOrMore<T>(item: z.ZodType<T>): z.ZodType<T | T[]> {
  return z.union([item, z.array(item)]);
}

const PER_ARCH_KEYS = [...ARCHES, "bios"] as const;
type ByArch<T> = { [Key in (typeof PER_ARCH_KEYS)[number]]?: T };

export function perArch<T>(item: z.ZodType<T>): z.ZodType<T | ByArch<T>> {
  const shape = Object.fromEntries(PER_ARCH_KEYS.map((key) => [key, item.optional()]));
  // With `url` and `sha256` named here, an incomplete download is reported as such, not as unknown architectures.
  return z.union([
    item,
    z.strictObject({ ...shape, url: z.never().optional(), sha256: z.never().optional() }),
  ]) as z.ZodType<T | ByArch<T>>;
}

// Loading has already refused everything that JSON cannot hold.
export const vars = z.record(
  z.string(),
  z.custom<Value>(
    (value) => !isRecord(value) || Object.keys(value).join() !== "secret" || isSecret(value),
    'a secret is written as { secret: { env: "NAME" } } or { secret: { file: "path" } }',
  ),
);

const numbers = oneOrMore(z.int());

export const dhcpOptions = z.record(
  z.string(),
  z.union([
    z.string(),
    z.number(),
    z.boolean(),
    z.null(),
    z.array(z.string()),
    z.array(z.number()),
    z.strictObject({ hex: z.string() }),
    z.strictObject({ text: z.string() }),
    z.strictObject({ ip: oneOrMore(ipAddress) }),
    z.strictObject({ u8: numbers }),
    z.strictObject({ u16: numbers }),
    z.strictObject({ u32: numbers }),
  ]),
);
