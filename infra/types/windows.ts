// The keys of a `windows` profile. Every string in `share` and `unattend`, except `template`, is rendered as a Liquid
// template.
import type { DiskRule } from "./installers.ts";
import type { BootFile, SecretText } from "./values.ts";

export interface WindowsShare {
  /** Where `setup.exe` is: `"//server/share"` or `"//server/share/folder"`, with either kind of slash. */
  path: string;
  /** `"name"` or `"DOMAIN\\name"`. Recent Windows refuses a share that has no login. */
  user?: string;
  /** Any machine that boots this profile can read it: use an account that can only read the share. */
  password?: SecretText;
  /** The folder on this server that `export smb` publishes as the share: absolute, or under `root`. */
  folder?: string;
}

export interface WindowsUser {
  name: string;
  fullName?: string;
  password: SecretText;
  /** A member of Administrators, not just Users. */
  admin?: boolean;
}

export interface WindowsDomain {
  /** Such as `"corp.example.com"`. */
  name: string;
  /** An account that may join computers: `"name"` or `"DOMAIN\\name"`. */
  user: string;
  password: SecretText;
  /** Where the computer's account goes, such as `"OU=Desks,DC=corp,DC=example,DC=com"`. */
  ou?: string;
}

export interface WindowsPackage {
  /** An MSI, MSIX, APPX or EXE file, relative to the share's `path`, or `"//server/share/file"`. */
  path: string;
  /** The rest of its command line, such as `"/S"`. An MSI always gets `/qn /norestart`. */
  args?: string;
}

export interface Unattend {
  /** Your own XML, in place of the settings: a Liquid template. */
  template?: string;
  /** The image in `install.wim`: its name, such as `"Windows 11 Pro"`, or its index. */
  edition?: string | number;
  productKey?: SecretText;
  /** Formats and system locale. Default: `"en-US"`. */
  locale?: string;
  /** The display language, which the media must hold. Default: `locale`. */
  language?: string;
  /** Such as `"de-DE"` or `"0409:00000409"`. Default: `locale`. */
  keyboard?: string;
  /** A name from `tzutil /l`, such as `"W. Europe Standard Time"`. Default: `"UTC"`. */
  timezone?: string;
  /** The disk to ERASE: its number, as diskpart shows it, or a rule. Without it Setup asks. */
  disk?: number | DiskRule;
  /** At most 15 characters, or `"*"` for a random name. Default: the host's name. */
  computerName?: string;
  /** Enables the built-in Administrator. Without it Windows Server asks for a password during setup. */
  administratorPassword?: SecretText;
  /** Local accounts. */
  users?: WindowsUser[];
  /** The Active Directory domain to join. */
  domain?: WindowsDomain;
  /** Folders of drivers, relative to the share's `path`, or `"//server/share/folder"`. */
  drivers?: string[];
  /** Installed in order at the first logon, for which an administrator is logged on automatically. */
  packages?: (string | WindowsPackage)[];
  /** Command lines for cmd.exe, run in order at the first logon, after `packages`. */
  firstLogon?: string[];
  /** Skips Windows 11's checks for a TPM, Secure Boot and memory. */
  skipHardwareChecks?: boolean;
}

export interface WindowsSettings {
  /** The wimboot program. Windows 11 24H2 and later need version 2.9.0 or later. */
  wimboot: BootFile;
  /** Windows media to take `boot.wim`, `BCD` and `boot.sdi` from. */
  iso?: BootFile;
  /** `boot.wim`. Needed unless `iso` is given. */
  wim?: BootFile;
  /** The boot configuration (BCD). Without it wimboot uses the one in the WIM. */
  bcd?: BootFile;
  /** `boot.sdi`. Without it wimboot uses the one in the WIM. */
  sdi?: BootFile;
  /** The SMB share that holds `setup.exe`. With neither this nor `unattend`, the WIM boots as it is. */
  share?: WindowsShare;
  /** Setup's answers: settings, or `{ template: "path" }`. Without it Setup asks. */
  unattend?: Unattend;
}
