import { z } from "zod";
import { erasureOf } from "../profile.ts";
import { autoinstall, cloudInit, ignition, kickstart, preseed } from "./installers.ts";
import { arch, bootFile, ipAddress, oneOrMore, path, perArch, vars } from "./values.ts";
import { windowsShape } from "./windows.ts";

const text = z.string();
const file = perArch(bootFile);
const base = {
  title: text.optional(),
  arch: oneOrMore(arch).optional(),
  vars: vars.optional(),
  erasesDisk: z.boolean().optional(),
};

const tinyCore = z.strictObject({
  extensions: z.array(path),
  via: z.enum(["http", "tftp"]),
  nfsmount: text,
  nbd: text,
  aoe: text,
}).partial();

const linux = z.object({
  kernel: file,
  initrd: perArch(oneOrMore(bootFile)),
  args: oneOrMore(text),
  iso: file,
  dtb: file,
  nfsRoot: text,
  tinyCore,
  kickstart,
  preseed,
  autoinstall,
  cloudInit,
  ignition,
}).partial();

const menuItem = z.union([
  text,
  z.strictObject({ profile: text, title: text.optional(), login: z.union([z.boolean(), z.array(text)]).optional() }),
  z.strictObject({ section: text }),
]);

export const profile = z.discriminatedUnion("type", [
  z.strictObject({ type: z.literal("linux"), ...base, ...linux.shape }),
  z.strictObject({ type: z.literal("local"), ...base }),
  z.strictObject({
    type: z.literal("menu"),
    ...base,
    items: z.array(menuItem).min(1),
    default: text.optional(),
    timeout: z.number().min(0).max(3600).optional(),
  }),
  z.strictObject({ type: z.literal("chain"), ...base, url: oneOrMore(path), fallback: text.optional() }),
  z.strictObject({ type: z.literal("iso"), ...base, file }),
  z.strictObject({ type: z.literal("script"), ...base, script: text.optional(), template: path.optional() }),
  z.strictObject({
    type: z.literal("file"),
    ...base,
    file: file.optional(),
    name: perArch(text).optional(),
    server: ipAddress.optional(),
    container: z.strictObject({ firmware: bootFile, dtb: bootFile, key: path.optional() }).optional(),
    folder: path.optional(),
  }),
  z.strictObject({ type: z.literal("windows"), ...base, ...windowsShape }),
  z.strictObject({
    type: z.literal("san"),
    ...base,
    target: path.optional(),
    file: file.optional(),
    initiator: path.optional(),
  }),
]).superRefine((profile, context) => {
  const erasure = profile.erasesDisk === false && erasureOf(profile);
  if (!erasure) return;
  context.addIssue({
    code: "custom",
    path: ["erasesDisk"],
    message: `cannot be false, because ${erasure.why}; remove one of the two keys`,
  });
});
