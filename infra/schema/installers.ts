// The answer-file settings of a `linux` profile. Strings are Liquid templates, so their values are checked after
// rendering, by the code that generates each file.
import { z } from "zod";
import { secretText } from "./values.ts";

export const diskRule = z.strictObject({
  minGB: z.number().positive().optional(),
  maxGB: z.number().positive().optional(),
  pick: z.enum(["first", "smallest", "largest", "only"]).optional(),
}).refine((rule) => Object.values(rule).some((value) => value !== undefined), "give minGB, maxGB or pick")
  .refine((rule) => (rule.minGB ?? 0) <= (rule.maxGB ?? Infinity), "minGB is greater than maxGB");

/** Refuses settings that would have no effect because `template` is set. The `shared` keys work with or without it. */
export function templateStandsAlone(...shared: string[]): (value: object, context: z.RefinementCtx) => void {
  return (value, context) => {
    if (!("template" in value) || value.template === undefined) return;
    for (const [key, setting] of Object.entries(value)) {
      if (key === "template" || setting === undefined || shared.includes(key)) continue;
      context.addIssue({
        code: "custom",
        path: [key],
        message: "has no effect beside template; set it in the template",
      });
    }
  };
}

const text = z.string().min(1);

const user = z.strictObject({
  name: text,
  fullName: z.string().optional(),
  passwordHash: secretText.optional(),
  sshKeys: z.array(text).optional(),
  admin: z.boolean().optional(),
});

const system = {
  template: text.optional(),
  hostname: text.optional(),
  locale: text.optional(),
  keyboard: text.optional(),
  timezone: text.optional(),
  network: z.enum(["dhcp", "static"]).optional(),
  root: user.pick({ passwordHash: true, sshKeys: true }).optional(),
  users: z.array(user).optional(),
  post: text.optional(),
};

const install = {
  disk: z.union([text, diskRule]).optional(),
  partitioning: z.enum(["plain", "lvm"]).optional(),
  packages: z.array(text).optional(),
  pre: text.optional(),
};

const document = z.record(z.string(), z.unknown());

export const kickstart = z.strictObject({
  ...system,
  ...install,
  repo: text.optional(),
  extra: z.array(z.string()).optional(),
}).superRefine(templateStandsAlone("repo"));

export const preseed = z.strictObject({
  ...system,
  ...install,
  mirror: text.optional(),
  extra: z.array(z.string()).optional(),
}).superRefine(templateStandsAlone("hostname"));

export const autoinstall = z.strictObject({
  ...system,
  ...install,
  isoUrl: text.optional(),
  mirror: text.optional(),
  extra: document.optional(),
}).superRefine(templateStandsAlone("hostname", "isoUrl"));

export const cloudInit = z.strictObject({
  ...system,
  packages: z.array(text).optional(),
  pre: text.optional(),
  extra: document.optional(),
}).superRefine(templateStandsAlone("hostname"));

export const ignition = z.strictObject({
  ...system,
  disk: install.disk,
  rootfsUrl: text.optional(),
  extra: document.optional(),
}).superRefine(templateStandsAlone("disk", "rootfsUrl"));
