// Reads answer files and kernel arguments for signs that a boot may erase a disk with nobody at the machine.

/** Why a boot counts as erasing a disk. */
export interface Erasure {
  /** A clause, such as `kickstart.disk names a disk to erase`. */
  readonly why: string;
  readonly evidence: Evidence;
}

/** From weakest to strongest. */
export const Evidence = {
  /** Bootloom cannot tell what it does. */
  Uninspected: 1,
  /** It has a known disk command or installer argument, or the operator says that it erases. */
  Recognised: 2,
  /** Bootloom itself writes the commands that erase the disk, so the operator cannot say otherwise. */
  Generated: 3,
} as const;

export type Evidence = typeof Evidence[keyof typeof Evidence];

/** The settings of an answer file that reach the machine as the operator wrote them. */
const FREE_TEXT = ["template", "extra", "pre", "post", "firstLogon"] as const;

type Answers = { readonly [K in "disk" | typeof FREE_TEXT[number]]?: unknown };

const DISK_COMMAND =
  /\b(zerombr|clearpart|autopart|partman|wipefs|mkfs|s[fg]disk|parted|blkdiscard|mdadm|diskpart|disk_setup|fs_setup|wipeTable|wipeFilesystem)\b|"(part|raid|logvol) |"(storage)":{"(?:layout|config|disks|raid)"|\b(of=\/dev)\//;

/** The names of kernel arguments that start an unattended install, or name an answer file or a script to run. */
const INSTALLER_ARGUMENT = new RegExp(
  `^(${
    [
      /(inst\.)?(ks|kickstart)(\..*)?|inst\.(auto|script|updates)/, // Anaconda, Agama, ESXi
      /auto|auto-install\/.*|(debconf\/)?priority|preseed([-/].*)?|url|file|partman.*/, // Debian
      /autoinstall|subiquity\..*|automatic-ubiquity/, // Ubuntu
      /ds|ci\.ds|ci\.datasource|cloud-config-url|cc:.*/, // cloud-init
      /autoyast2?|autoupgrade|info|agama\.(auto|config_url)|rd\.kiwi\.(install|oem)\..*/, // SUSE
      /coreos\.inst(\..*)?|(ignition|coreos|flatcar)\.config\..*/, // CoreOS, Flatcar
      /talos\..*|(harvester|k3os|elemental|kairos|rancher)\..*|install\..*|config_url/, // Kubernetes appliances
      /proxmox-start-auto-installer|answerfile|fai_action|apkovl|script|ar_source|systemd\.run|(live-config\.)?hooks/,
      /ocs_.*|nuke|nwipe_options|ipa-api-url|tink_worker_image|grpc_authority/, // Imaging, wiping and deployment agents
    ].map(({ source }) => source).join("|")
  })$`,
  "i",
);

const OUTPUT = /\{\{.*?\}\}/gs;
const TAG = /\{%.*?%\}/gs;
/** Liquid whose output is not escaped, so that it can hold any number of arguments. */
const UNESCAPED = /\|\s*raw\b|\{%-?\s*(echo|liquid|cycle)\b/;
/** Stands for the output of `{{ }}`, which stays inside one argument. */
const VALUE = "\0";

export function uninspected(what: string): Erasure {
  return { why: `Bootloom cannot inspect ${what}`, evidence: Evidence.Uninspected };
}

/** The first of those with the strongest evidence. */
export function strongest(erasures: readonly (Erasure | undefined)[]): Erasure | undefined {
  return erasures.reduce((best, one) => one && one.evidence > (best?.evidence ?? 0) ? one : best, undefined);
}

/** `key` is where the profile holds these answers, such as `kickstart`. */
export function erasureByAnswers(key: string, answers: Answers | undefined): Erasure | undefined {
  if (!answers) return undefined;
  if (answers.disk !== undefined) return { why: `${key}.disk names a disk to erase`, evidence: Evidence.Generated };
  return strongest(FREE_TEXT.map((name) => {
    const text = JSON.stringify(answers[name] ?? []).replace(/\\[nt]/g, " ");
    if (text === "[]" || text === "{}") return undefined;
    const command = name !== "template" && DISK_COMMAND.exec(text)?.findLast(Boolean);
    return command
      ? { why: `${key}.${name} has the disk command ${command}`, evidence: Evidence.Recognised }
      : uninspected(`${key}.${name}`);
  }));
}

/** `args` are Liquid templates. Only names are quoted in the reason, since a value may hold a password. */
export function erasureByArgs(args: readonly string[]): Erasure | undefined {
  return strongest(args.map((template) => {
    const text = template.replace(OUTPUT, VALUE).replaceAll('"', "");
    // A tag may stand between two arguments or inside one.
    const words = [" ", ""].flatMap((gap) => text.replace(TAG, gap).split(/\s+/));
    const names = words.map((word) => word.split(/\??=/, 1)[0]);
    const known = names.find((name) => INSTALLER_ARGUMENT.test(name))?.replaceAll(VALUE, "*");
    if (known) {
      return { why: `the kernel argument ${known} can start an unattended install`, evidence: Evidence.Recognised };
    }
    const isOpen = UNESCAPED.test(template) || names.some((name) => name.includes(VALUE));
    return isOpen ? uninspected("a kernel argument whose name comes from Liquid") : undefined;
  }));
}
