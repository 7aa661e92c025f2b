// The keys of a `windows` profile. Strings are Liquid templates, so their values are checked after rendering, by the
// code that generates each file.
import { z } from "zod";
import { diskRule, templateStandsAlone } from "./installers.ts";
import { bootFile, secretText } from "./values.ts";

const text = z.string().min(1);

const share = z.strictObject({
  path: text,
  user: text.optional(),
  password: secretText.optional(),
  folder: text.optional(),
});

const account = z.strictObject({
  name: text,
  fullName: z.string().optional(),
  password: secretText,
  admin: z.boolean().optional(),
});

const domain = z.strictObject({
  name: text,
  user: text,
  password: secretText,
  ou: text.optional(),
});

const installer = z.strictObject({
  path: text,
  args: z.string().optional(),
});

const unattend = z.strictObject({
  template: text.optional(),
  edition: z.union([text, z.number().int().positive()]).optional(),
  productKey: secretText.optional(),
  locale: text.optional(),
  language: text.optional(),
  keyboard: text.optional(),
  timezone: text.optional(),
  disk: z.union([z.number().int().nonnegative(), diskRule]).optional(),
  computerName: text.optional(),
  administratorPassword: secretText.optional(),
  users: z.array(account).optional(),
  domain: domain.optional(),
  drivers: z.array(text).optional(),
  packages: z.array(z.union([text, installer])).optional(),
  firstLogon: z.array(text).optional(),
  skipHardwareChecks: z.boolean().optional(),
}).superRefine(templateStandsAlone());

export const windowsShape = {
  wimboot: bootFile,
  iso: bootFile.optional(),
  wim: bootFile.optional(),
  bcd: bootFile.optional(),
  sdi: bootFile.optional(),
  share: share.optional(),
  unattend: unattend.optional(),
};
