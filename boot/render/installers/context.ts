import type { Resolved } from "../../../infra/schema/values.ts";
import type { Autoinstall, CloudInit, Ignition, Kickstart, Preseed } from "../../../infra/types/installers.ts";
import type { Unattend, WindowsShare } from "../../../infra/types/windows.ts";

/** A distribution's ISO, as the machine reaches it. */
export interface Media {
  readonly layout: "debian" | "ubuntu" | "fedora" | "windows";
  /** The ISO's package tree, served as a folder. */
  readonly treeUrl: string;
  /** The whole ISO. Its path must end in `.iso`, or Ubuntu's initrd ignores it. */
  readonly isoUrl: string;
  /** False for media that hold only an installer, such as Fedora's netinst or Debian's mini.iso. Default: true. */
  readonly hasPackages?: boolean;
}

/** What the code that generates an answer file is told about the machine and the service. */
export interface InstallContext {
  /**
   * `mac` is the interface that is booting, in lower case with colons; a host known by UUID may have none. `ip` is the
   * address that is reserved for it on `network`.
   */
  readonly host: { readonly name: string; readonly mac?: string; readonly ip?: string };
  readonly network?: {
    readonly prefix: number;
    readonly netmask: string;
    readonly router?: string;
    readonly dns: readonly string[];
    readonly domain?: string;
  };
  /** `"x86_64"`, `"i386"`, `"arm64"` and so on. */
  readonly arch: string;
  readonly firmware: "bios" | "uefi";
  readonly doneUrl: string;
  readonly media?: Media;
  /** The URL at which a generated file is served. It must end with `name`, which may include a folder. */
  fileUrl(name: string): string;
  /** Renders the operator's template, passing each `{{ }}` output that is not `| raw` through `escape`. */
  renderTemplate(path: string, escape: (value: string) => string): Promise<string>;
}

/** The answer-file keys of a `linux` profile, with secrets resolved and Liquid rendered. At most one is set. */
export interface LinuxAnswerSettings {
  readonly kickstart?: Resolved<Kickstart>;
  readonly preseed?: Resolved<Preseed>;
  readonly autoinstall?: Resolved<Autoinstall>;
  readonly cloudInit?: Resolved<CloudInit>;
  readonly ignition?: Resolved<Ignition>;
}

export interface Answers {
  /** Kernel arguments, unquoted. They go before any `---` in the profile's own arguments. */
  readonly args: string[];
  readonly files: Record<string, string>;
}

/** The keys of a `windows` profile that shape its generated files. */
export interface WindowsAnswerSettings {
  readonly share?: Resolved<WindowsShare>;
  readonly unattend?: Resolved<Unattend>;
}
