import { z } from "zod";
import type { Match, Quirk } from "../types/mod.ts";
import { arch, dhcpOptions, duration, ip6Address, ipAddress, mac, macPrefix, oneOrMore, uuid, vars } from "./values.ts";
import { CLIENT_KINDS, QUIRKS } from "../clients.ts";

const text = z.string();
const scheme = z.enum(["http", "https"]);

const shape = {
  extends: oneOrMore(text).optional(),
  profile: text.nullish(),
  install: oneOrMore(text).nullish(),
  installAttempts: z.int().min(1).nullish(),
  loader: z.enum(["ipxe", "grub", "pxelinux", "uki"]).nullish(),
  httpBoot: scheme.nullish(),
  installerUrls: scheme.nullish(),
  shim: z.boolean().nullish(),
  imgverify: z.boolean().nullish(),
  facts: z.boolean().nullish(),
  args: oneOrMore(text).nullish(),
  rootPath: text.nullish(),
  swapServer: ipAddress.nullish(),
  leaseTime: duration.nullish(),
  pxeMenu: z.strictObject({
    prompt: text.optional(),
    timeout: z.int().min(0).max(254).optional(),
    items: z.array(text).min(1),
  }).nullish(),
  quirks: oneOrMore(z.enum(Object.keys(QUIRKS) as Quirk[])).nullish(),
  options: dhcpOptions.optional(),
  vars: vars.optional(),
};

export const settings = z.strictObject(shape);

export const host = z.strictObject({
  ...shape,
  mac: oneOrMore(mac).optional(),
  uuid: uuid.optional(),
  ip: ipAddress.optional(),
  ip6: ip6Address.optional(),
  serial: text.regex(/^[0-9a-f]{8,16}$/i, "expected 8 to 16 hexadecimal digits").optional(),
  hostname: text.min(1).max(253).nullish(),
});

const match = z.strictObject({
  mac: oneOrMore(macPrefix),
  uuid: oneOrMore(uuid),
  arch: oneOrMore(arch),
  archCode: oneOrMore(z.int().min(0).max(65535)),
  firmware: z.enum(["bios", "uefi"]),
  client: oneOrMore(z.enum(CLIENT_KINDS)),
  network: oneOrMore(text),
  vendorClass: oneOrMore(text),
  userClass: oneOrMore(text),
  ipxeFeatures: z.array(z.int().min(1).max(254)),
  // A schema that contains itself needs an annotation. The keys above are still compared with `Match`.
  not: oneOrMore(z.lazy((): z.ZodType<Match> => match)),
}).partial();

export const rule = z.strictObject({
  ...shape,
  name: text.optional(),
  match,
  hosts: z.enum(["unknown", "declared", "all"]).optional(),
  ignore: z.boolean().optional(),
});

export const unknownHosts = z.strictObject({
  ...shape,
  hold: z.boolean().optional(),
  ignore: z.boolean().optional(),
});
