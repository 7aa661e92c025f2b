import type { Resolved } from "../../../infra/schema/values.ts";
import { MASK } from "../../../infra/secrets.ts";
import type { Unattend, WindowsShare } from "../../../infra/types/windows.ts";
import { assertDistinct, matching, oneLine } from "./checks.ts";
import type { InstallContext } from "./context.ts";
import { FIRST_LOGON_COMMAND, firstLogonScript } from "./first_logon.ts";
import { parseUnc, underShare } from "./unc.ts";
import { type Elements, xmlLines } from "./xml.ts";

type Settings = Resolved<Unattend>;

/**
 * A placeholder that the start script replaces with the disk that the rule picks. It is not a number, so Setup refuses
 * it if it is left in.
 */
export const UNCHOSEN_DISK = "<DiskID>unchosen</DiskID>";

const ZONE = 'a Windows time zone such as "W. Europe Standard Time"';
const ADD = 'wcm:action="add"';
const ARCHITECTURES: Record<string, string> = { x86_64: "amd64", i386: "x86", arm64: "arm64" };
const ROOT =
  'unattend xmlns="urn:schemas-microsoft-com:unattend" xmlns:wcm="http://schemas.microsoft.com/WMIConfig/2002/State"';

export function unattendXml(settings: Settings, share: Resolved<WindowsShare>, context: InstallContext): string {
  const arch = ARCHITECTURES[context.arch];
  if (!arch) throw new Error(`Windows does not run on ${context.arch}`);
  const components = (byName: Record<string, Elements>): Elements =>
    Object.fromEntries(
      Object.entries(byName).map(([name, body]) => [
        `component name="Microsoft-Windows-${name}" processorArchitecture="${arch}" ` +
        'publicKeyToken="31bf3856ad364e35" language="neutral" versionScope="nonSxS"',
        body,
      ]),
    );
  const locales = localesOf(settings);
  const script = firstLogonScript(settings, share);
  const lines = xmlLines({
    [ROOT]: {
      'settings pass="windowsPE"': components({
        "International-Core-WinPE": { SetupUILanguage: { UILanguage: locales.UILanguage }, ...locales },
        PnpCustomizationsWinPE: drivers(settings, share),
        Setup: setup(settings, context),
      }),
      'settings pass="specialize"': components({
        "Shell-Setup": {
          ComputerName: computerName(settings, context),
          TimeZone: matching("timezone", settings.timezone ?? "UTC", /^[^/\p{Cc}]+$/u, ZONE),
        },
        UnattendedJoin: domainJoin(settings),
      }),
      'settings pass="oobeSystem"': components({
        "International-Core": locales,
        "Shell-Setup": { ...accounts(settings), ...(script ? firstLogon(settings) : {}) },
      }),
      'Extensions xmlns="urn:bootloom"': { FirstLogon: script },
    },
  });
  return ['<?xml version="1.0" encoding="utf-8"?>', ...lines, ""].join("\r\n");
}

function localesOf({ locale = "en-US", language = locale, keyboard = locale }: Settings): Record<string, string> {
  const tag = (key: string, value: string): string =>
    matching(key, value, /^[a-z]{2,3}(-[a-z\d]+)+$/i, 'a language tag such as "en-US"');
  return {
    SystemLocale: tag("locale", locale),
    UserLocale: locale,
    UILanguage: tag("language", language),
    InputLocale: matching("keyboard", keyboard, /^[\w:;{}-]+$/, 'a keyboard such as "en-US" or "0409:00000409"'),
  };
}

function setup({ disk, edition, productKey, skipHardwareChecks }: Settings, { firmware }: InstallContext): Elements {
  const key = productKey?.trim() ?? "";
  if (productKey !== undefined && key !== MASK && !/^\w{5}(-\w{5}){4}$/.test(key)) {
    throw new Error("productKey is not five groups of five characters");
  }
  const DiskID = typeof disk === "object" ? "unchosen" : disk;
  const partitions = firmware === "uefi"
    ? [
      { create: { Type: "EFI", Size: 300 }, modify: { Format: "FAT32", Label: "System" } },
      { create: { Type: "MSR", Size: 16 }, modify: {} },
    ]
    : [{ create: { Type: "Primary", Size: 500 }, modify: { Format: "NTFS", Label: "System", Active: true } }];
  const all = [...partitions, {
    create: { Type: "Primary", Extend: true },
    modify: { Format: "NTFS", Label: "Windows" },
  }];
  const bypassed = skipHardwareChecks ? ["TPM", "SecureBoot", "RAM"] : [];
  return {
    DiskConfiguration: DiskID === undefined ? undefined : {
      [`Disk ${ADD}`]: {
        DiskID,
        WillWipeDisk: true,
        CreatePartitions: { [`CreatePartition ${ADD}`]: all.map(({ create }, i) => ({ Order: i + 1, ...create })) },
        ModifyPartitions: {
          [`ModifyPartition ${ADD}`]: all.map(({ modify }, i) => ({ Order: i + 1, PartitionID: i + 1, ...modify })),
        },
      },
    },
    ImageInstall: {
      OSImage: {
        InstallFrom: edition === undefined ? undefined : {
          [`MetaData ${ADD}`]: { Key: /^\d+$/.test(`${edition}`) ? "/IMAGE/INDEX" : "/IMAGE/NAME", Value: edition },
        },
        InstallTo: DiskID === undefined ? undefined : { DiskID, PartitionID: all.length },
      },
    },
    // Setup wants the element even when there is no key.
    UserData: { AcceptEula: true, ProductKey: { Key: key } },
    RunSynchronous: {
      [`RunSynchronousCommand ${ADD}`]: bypassed.map((check, index) => ({
        Order: index + 1,
        Path: `reg.exe add HKLM\\SYSTEM\\Setup\\LabConfig /v Bypass${check}Check /t REG_DWORD /d 1 /f`,
      })),
    },
  };
}

/** The start script has connected the share by now, so the paths need no login of their own. */
function drivers(settings: Settings, share: Resolved<WindowsShare>): Elements {
  const base = parseUnc("share.path", share.path);
  return {
    DriverPaths: Object.fromEntries((settings.drivers ?? []).map((path, index) => [
      `PathAndCredentials ${ADD} wcm:keyValue="${index + 1}"`,
      { Path: underShare("drivers", path, base) },
    ])),
  };
}

function computerName(settings: Settings, { host }: InstallContext): string {
  // An undeclared machine is named after its MAC, which fits in 15 characters only without the separators.
  const digits = host.mac?.replaceAll(":", "");
  const own = digits && host.name.replace(/[:-]/g, "").endsWith(digits) ? `pc-${digits}` : host.name.split(".")[0];
  return matching(
    "computerName",
    settings.computerName ?? own,
    /^(\*|(?!\d+$)[\w-]{1,15})$/,
    "a computer name: set computerName to at most 15 letters, digits and hyphens, not all digits",
  );
}

function domainJoin({ domain }: Settings): Elements {
  if (!domain) return {};
  const name = matching("domain.name", domain.name, /^[\w.-]+$/, "a domain name");
  const [Username, Domain = name] = oneLine("domain.user", domain.user).split("\\").reverse();
  return {
    Identification: {
      Credentials: { Domain, Username, Password: oneLine("domain.password", domain.password) },
      JoinDomain: name,
      MachineObjectOU: domain.ou,
    },
  };
}

function accounts({ users = [], administratorPassword, domain }: Settings): Elements {
  assertDistinct("users", users.map((user) => user.name.toLowerCase()));
  return {
    OOBE: {
      HideEULAPage: true,
      HideLocalAccountScreen: Boolean(users.length || administratorPassword || domain),
      HideOnlineAccountScreens: true,
      HideWirelessSetupInOOBE: true,
      ProtectYourPC: 3,
    },
    UserAccounts: {
      AdministratorPassword: administratorPassword === undefined
        ? undefined
        : password("administratorPassword", administratorPassword),
      LocalAccounts: {
        [`LocalAccount ${ADD}`]: users.map((user, index) => ({
          Name: matching(`users[${index}].name`, user.name, /^[^"/\\[\]:;|=,+*?<>@%\p{Cc}]{1,20}$/u, "an account name"),
          DisplayName: user.fullName,
          Group: user.admin ? "Administrators" : "Users",
          Password: password(`users[${index}].password`, user.password),
        })),
      },
    },
  };
}

function firstLogon({ users = [], administratorPassword }: Settings): Elements {
  const admin = users.find((user) => user.admin) ??
    (administratorPassword === undefined ? undefined : { name: "Administrator", password: administratorPassword });
  if (!admin) throw new Error("packages and firstLogon need a user with admin: true, or an administratorPassword");
  return {
    AutoLogon: {
      Enabled: true,
      LogonCount: 1,
      // "." means the local computer, even after it has joined a domain.
      Domain: ".",
      Username: admin.name,
      Password: password("password", admin.password),
    },
    FirstLogonCommands: { [`SynchronousCommand ${ADD}`]: { Order: 1, CommandLine: FIRST_LOGON_COMMAND } },
  };
}

function password(key: string, value: string): Elements {
  return { Value: oneLine(key, value), PlainText: true };
}
