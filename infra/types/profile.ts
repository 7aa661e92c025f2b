import type { Autoinstall, CloudInit, Ignition, Kickstart, Preseed } from "./installers.ts";
import type { Arch, BootFile, OneOrMore, PerArch, Vars } from "./values.ts";
import type { WindowsSettings } from "./windows.ts";

/** `true` admits anyone who can log in; a list admits only those user names. */
export type Login = boolean | readonly string[];

interface ProfileBase {
  /** Shown in menus in place of the profile's name. */
  readonly title?: string;
  /** The architectures that can run it. Other machines cannot boot it, and do not see it in menus. */
  readonly arch?: OneOrMore<Arch>;
  readonly vars?: Vars;
  /**
   * Whether it can erase a disk with nobody at the machine. Unless set, what Bootloom cannot inspect counts as erasing,
   * such as a script, `extra` lines or an argument that names an answer file. It cannot be `false` beside a `disk`.
   */
  readonly erasesDisk?: boolean;
}

/** Starts a kernel. */
export interface LinuxProfile extends ProfileBase {
  readonly type: "linux";
  /** May be left out when `iso` is given. */
  readonly kernel?: PerArch<BootFile>;
  readonly initrd?: PerArch<OneOrMore<BootFile>>;
  /** Liquid templates. White space that you write separates arguments; white space in a value does not. */
  readonly args?: OneOrMore<string>;
  /** A distribution's ISO, whose kernel, initrd and packages are served in place. */
  readonly iso?: PerArch<BootFile>;
  /** A device tree. */
  readonly dtb?: PerArch<BootFile>;
  /** `server:/path[,options]`, a template. Adds the arguments for a root file system on NFS. */
  readonly nfsRoot?: string;
  readonly tinyCore?: TinyCore;
  readonly kickstart?: Kickstart;
  readonly preseed?: Preseed;
  readonly autoinstall?: Autoinstall;
  readonly cloudInit?: CloudInit;
  readonly ignition?: Ignition;
}

/** Where Tiny Core Linux finds its extensions. */
export interface TinyCore {
  /** Paths under `root`. Bootloom generates the list of extensions that Tiny Core downloads. */
  readonly extensions?: readonly string[];
  /** `"http"` unless set. */
  readonly via?: "http" | "tftp";
  readonly nfsmount?: string;
  readonly nbd?: string;
  readonly aoe?: string;
}

/** Boots the machine's own disk. */
export interface LocalProfile extends ProfileBase {
  readonly type: "local";
}

export type MenuItem<P extends string = string> =
  | P
  | { readonly profile: P; readonly title?: string; readonly login?: Login }
  | { readonly section: string };

/** Lets a person choose. An item that is itself a menu is a submenu. */
export interface MenuProfile<P extends string = string> extends ProfileBase {
  readonly type: "menu";
  readonly items: readonly MenuItem<P>[];
  readonly default?: P;
  /** Seconds until `default` boots. Without it the menu waits. */
  readonly timeout?: number;
}

/** Hands over to another boot server. */
export interface ChainProfile<P extends string = string> extends ProfileBase {
  readonly type: "chain";
  /** URLs, tried in order. Each is a template. */
  readonly url: OneOrMore<string>;
  /** What to boot when every URL fails. */
  readonly fallback?: P;
}

/** Boots an ISO as a CD. */
export interface IsoProfile extends ProfileBase {
  readonly type: "iso";
  readonly file: PerArch<BootFile>;
}

/** Your own script, in the language of the host's loader. Give `script` or `template`. */
export interface ScriptProfile extends ProfileBase {
  readonly type: "script";
  readonly script?: string;
  readonly template?: string;
}

/** Hands the firmware one file, with no loader of Bootloom's in between. Give `file`, `name`, `container` or `folder`. */
export interface FileProfile extends ProfileBase {
  readonly type: "file";
  /** A file that Bootloom serves. */
  readonly file?: PerArch<BootFile>;
  /**
   * A boot file name, NFS path or URL, as a template. The client is given this name, and Bootloom need not have the
   * file.
   */
  readonly name?: PerArch<string>;
  /** The address of the server that has `name`. */
  readonly server?: string;
  /** Builds a NetBoot LZ4 container. `key` is the path of an Ed25519 private key in PEM. */
  readonly container?: { readonly firmware: BootFile; readonly dtb: BootFile; readonly key?: string };
  /** A folder under `root` that a Raspberry Pi sees as its serial-number folder. A template. */
  readonly folder?: string;
}

export interface WindowsProfile extends ProfileBase, WindowsSettings {
  readonly type: "windows";
}

/** Boots a remote disk. Give `target` or `file`. */
export interface SanProfile extends ProfileBase {
  readonly type: "san";
  /** An `iscsi:`, `aoe:` or `http:` address, as a template. */
  readonly target?: string;
  /** A disk image that Bootloom serves, read-only. */
  readonly file?: PerArch<BootFile>;
  /** The iSCSI initiator name, as a template. */
  readonly initiator?: string;
}

export type Profile<P extends string = string> =
  | LinuxProfile
  | LocalProfile
  | MenuProfile<P>
  | ChainProfile<P>
  | IsoProfile
  | ScriptProfile
  | FileProfile
  | WindowsProfile
  | SanProfile;
