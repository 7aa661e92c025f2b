// The keys of a `windows` profile. Strings are Liquid, so the generators check their final values.
import { z } from "zod";
import { diskRule, templateStandsAlone } from "./installers.ts";
import { bootFile, secretText } from "./values.ts";

const text = z.string().min(1);

const share = z.strictObject({
  /** Where Setup's files are: `"//server/share"` or `"//server/share/folder"`, with either kind of slash. */
  path: text,
  /** `"name"` or `"DOMAIN\\name"`. Recent Windows refuses a share that has no login. */
  user: text.optional(),
  /** Any machine that boots this profile can read it: use an account that can only read the share. */
  password: secretText.optional(),
  /** The folder on this server that `export smb` publishes as the share: absolute, or under `root`. */
  folder: text.optional(),
});

const account = z.strictObject({
  name: text,
  fullName: z.string().optional(),
  password: secretText,
  /** A member of Administrators, not just Users. */
  admin: z.boolean().optional(),
});

const domain = z.strictObject({
  /** Such as `"corp.example.com"`. */
  name: text,
  /** An account that may join computers: `"name"` or `"DOMAIN\\name"`. */
  user: text,
  password: secretText,
  /** Where the computer's account goes, such as `"OU=Desks,DC=corp,DC=example,DC=com"`. */
  ou: text.optional(),
});

const installer = z.strictObject({
  /** An MSI, MSIX, APPX or EXE file, relative to the share's `path`, or `"//server/share/file"`. */
  path: text,
  /** The rest of its command line, such as `"/S"`. An MSI always gets `/qn /norestart`. */
  args: z.string().optional(),
});

const unattend = z.strictObject({
  /** Your own XML, in place of the settings: a Liquid template. */
  template: text.optional(),
  /** The image in `install.wim`: its name, such as `"Windows 11 Pro"`, or its index. */
  edition: z.union([text, z.number().int().positive()]).optional(),
  productKey: secretText.optional(),
  /** Formats and system locale. Default: `"en-US"`. */
  locale: text.optional(),
  /** The display language, which the media must hold. Default: `locale`. */
  language: text.optional(),
  /** Such as `"de-DE"` or `"0409:00000409"`. Default: `locale`. */
  keyboard: text.optional(),
  /** A name from `tzutil /l`, such as `"W. Europe Standard Time"`. Default: `"UTC"`. */
  timezone: text.optional(),
  /** The disk to ERASE: its number, as diskpart shows it, or a rule. Without it Setup asks. */
  disk: z.union([z.number().int().nonnegative(), diskRule]).optional(),
  /** At most 15 characters, or `"*"` for a random name. Default: the host's name. */
  computerName: text.optional(),
  /** Enables the built-in Administrator. Windows Server asks for one otherwise. */
  administratorPassword: secretText.optional(),
  /** Local accounts. */
  users: z.array(account).optional(),
  /** The Active Directory domain to join. */
  domain: domain.optional(),
  /** Folders of drivers, relative to the share's `path`, or `"//server/share/folder"`. */
  drivers: z.array(text).optional(),
  /** Installed in order at the first logon, which an administrator makes automatically. */
  packages: z.array(z.union([text, installer])).optional(),
  /** Command lines for cmd.exe, run in order at the first logon, after `packages`. */
  firstLogon: z.array(text).optional(),
  /** Skips Windows 11's checks for a TPM, Secure Boot and memory. */
  skipHardwareChecks: z.boolean().optional(),
}).superRefine(templateStandsAlone());

export const windowsShape = {
  /** The wimboot program. Windows 11 24H2 and later need version 2.9.0 or later. */
  wimboot: bootFile,
  /** Windows media to take `boot.wim`, `BCD` and `boot.sdi` from. */
  iso: bootFile.optional(),
  /** `boot.wim`. Needed unless `iso` is given. */
  wim: bootFile.optional(),
  /** The boot configuration. wimboot finds one in the WIM otherwise. */
  bcd: bootFile.optional(),
  /** `boot.sdi`. wimboot finds one in the WIM otherwise. */
  sdi: bootFile.optional(),
  /** The SMB share that holds `setup.exe`. With neither this nor `unattend`, the WIM boots as it is. */
  share: share.optional(),
  /** Setup's answers: settings, or `{ template: "path" }`. Without it Setup asks. */
  unattend: unattend.optional(),
};

export type WindowsShare = z.infer<typeof share>;
export type Unattend = z.infer<typeof unattend>;
