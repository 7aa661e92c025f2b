import type { Resolved } from "../../../infra/schema/values.ts";
import { MASK } from "../../../infra/secrets.ts";
import type { CloudInit } from "../../../infra/types/installers.ts";
import { assertDistinct, matching, oneLine } from "./checks.ts";
import type { InstallContext } from "./context.ts";

export interface Account {
  readonly name: string;
  readonly fullName?: string;
  readonly passwordHash?: string;
  readonly sshKeys: readonly string[];
  readonly admin: boolean;
}

export type StaticNetwork = NonNullable<InstallContext["network"]> & { readonly ip: string };

/** The settings that all Linux installers share, checked and with their defaults. */
export interface System {
  readonly hostname: string;
  readonly locale: string;
  readonly keyboard: string;
  readonly timezone: string;
  readonly root: Account;
  readonly users: readonly Account[];
  readonly packages: readonly string[];
  /** Absent for DHCP. */
  readonly address?: StaticNetwork;
}

type Settings = Omit<Resolved<CloudInit>, "extra">;

const HOSTNAME = /^(?=.{1,64}$)(?!-)[a-z\d-]{1,63}(?<!-)(\.(?!-)[a-z\d-]{1,63}(?<!-))*$/i;

export function systemOf(settings: Settings, context: InstallContext): System {
  const users = (settings.users ?? []).map((user, index) => {
    if (user.name === "root") throw new Error(`users[${index}]: set root's login with the root key`);
    return accountOf(`users[${index}]`, user);
  });
  assertDistinct("users", users.map((user) => user.name));
  const hostname = settings.hostname ?? context.host.name.replace(/[:_]/g, "-");
  return {
    hostname: matching("hostname", hostname, HOSTNAME, "a host name: use up to 64 letters, digits, hyphens and dots"),
    locale: matching("locale", settings.locale ?? "en_US.UTF-8", /^\w[\w.@-]*$/, 'a locale such as "en_US.UTF-8"'),
    keyboard: matching("keyboard", settings.keyboard ?? "us", /^\w[\w.-]*$/, 'a keyboard layout such as "us"'),
    timezone: matching("timezone", settings.timezone ?? "UTC", /^\w[\w+/-]*$/, 'a time zone such as "Europe/Oslo"'),
    root: accountOf("root", { name: "root", ...settings.root }),
    users,
    packages: (settings.packages ?? []).map((name) =>
      matching("packages", name, /^[\w@*-][\w@^*+.:~=/ -]*$/, "a package name")
    ),
    address: settings.network === "static" ? staticNetwork(context) : undefined,
  };
}

/** The sudoers line for an administrator. One with no password gets NOPASSWD, or could never use sudo. */
export function sudoRule(user: Account): string {
  return user.passwordHash ? "ALL=(ALL) ALL" : "ALL=(ALL) NOPASSWD:ALL";
}

/** Names the booting interface as PXELINUX does. dracut, initramfs-tools and Debian's netcfg all read it. */
export function bootInterfaceArgs({ host }: InstallContext): string[] {
  return host.mac ? [`BOOTIF=01-${host.mac.replaceAll(":", "-")}`] : [];
}

function accountOf(key: string, user: NonNullable<Settings["users"]>[number]): Account {
  const passwordHash = user.passwordHash?.trim();
  if (passwordHash !== undefined && passwordHash !== MASK && !/^\$\w+\$[\w$./=,+-]+$/.test(passwordHash)) {
    throw new Error(`${key}.passwordHash is not a crypt hash; make one with \`openssl passwd -6\``);
  }
  const fullName = user.fullName && oneLine(`${key}.fullName`, user.fullName);
  return {
    name: matching(`${key}.name`, user.name, /^[a-z_][\w.-]{0,31}$/i, "a login name"),
    fullName: fullName ? matching(`${key}.fullName`, fullName, /^[^:]*$/, "a name without a colon") : undefined,
    passwordHash,
    // One item may be the text of a whole .pub or authorized_keys file.
    sshKeys: (user.sshKeys ?? []).flatMap((text) => text.split("\n")).map((line) => line.trim())
      .filter((line) => line && !line.startsWith("#")).map((line) => publicKey(`${key}.sshKeys`, line)),
    admin: user.admin ?? false,
  };
}

function publicKey(key: string, line: string): string {
  if (!/(^| )(ssh|ecdsa|sk)-\S+ +AAAA/.test(line)) {
    throw new Error(`${key} must hold public keys, such as "ssh-ed25519 AAAA..."`);
  }
  return oneLine(key, line);
}

function staticNetwork({ host, network }: InstallContext): StaticNetwork {
  if (!host.ip || !network) {
    throw new Error(`network: "static" needs an ip for ${host.name}, in the network that it boots on`);
  }
  return { ...network, ip: host.ip };
}
