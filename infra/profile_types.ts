import { type Erasure, erasureByAnswers, erasureByArgs, strongest, uninspected } from "./erasure.ts";
import type { BootFile, Loader, Login, MenuItem, OneOrMore, PerArch, Profile } from "./types/mod.ts";
import { allPlatforms } from "./values.ts";

export const ANSWER_KEYS = ["kickstart", "preseed", "autoinstall", "cloudInit", "ignition"] as const;

/** A name or a path in a profile, with the keys that lead to it. */
export interface Reference {
  readonly key: readonly (string | number)[];
  readonly name: string;
}

type Files = PerArch<OneOrMore<BootFile>> | undefined;

type KeyOf<P> = P extends unknown ? keyof P & string : never;

/** The keys of `P` that can hold a `BootFile`, at any depth. */
type FileKey<P> = { [K in keyof P]-?: true extends HoldsFile<P[K]> ? K : never }[keyof P];
type HoldsFile<T> = T extends Exclude<BootFile, string> ? true
  : T extends readonly (infer Item)[] ? HoldsFile<Item>
  : T extends object ? string extends keyof T ? false : HoldsFile<T[keyof T]>
  : false;

/** What one type of profile does. Nothing is optional, so a new type must answer each question. */
export interface ProfileType<P extends Profile> {
  /** The keys of which the fleet must give exactly one. Empty if it has no such keys. */
  readonly exactlyOneOf: readonly KeyOf<P>[];
  /** The keys of which the fleet must give one or more. Empty if it has no such keys. */
  readonly atLeastOneOf: readonly KeyOf<P>[];
  /** The loaders that can start it. */
  readonly loaders: readonly Loader[];
  /** Whether firmware can start it with no loader, and so with no script. */
  readonly runsWithoutLoader: boolean;
  /** Whether the loader attaches it as a disk. iPXE's `imgverify` cannot check a disk. */
  readonly isDisk: boolean;
  /**
   * Why booting it may erase a disk without asking anyone, whatever its `erasesDisk` says. `args` are all of the
   * machine's kernel arguments. A program that is started with no instructions, such as a plain kernel, does not count.
   */
  erasure(profile: P, args: readonly string[]): Erasure | undefined;
  /** The boot files that it names, by key. Leaving out a key whose type has a `BootFile` is a compile error. */
  files(profile: P): Readonly<Record<FileKey<P>, Files> & Record<string, Files>>;
  /** Whether Bootloom writes files for it besides the loader's script, such as an answer file. */
  hasGeneratedFiles(profile: P): boolean;
  /** The keys that must have a value for the machine's architecture, if they are set at all. */
  perArch(profile: P): Readonly<Record<string, PerArch<unknown>>>;
  /** The template files that it names. */
  templates(profile: P): Reference[];
  /** The other profiles that it can lead to. */
  next(profile: P): Reference[];
  /** The one of those that it may go on to boot with nobody at the machine. */
  nextUnattended(profile: P): string | undefined;
  /** Whether the loader's script is the last thing that the machine fetches from Bootloom. */
  endsWithScript(profile: P): boolean;
}

const EVERY_LOADER: readonly Loader[] = ["ipxe", "grub", "pxelinux", "uki"];
const SCRIPTED_LOADERS: readonly Loader[] = ["ipxe", "grub", "pxelinux"];

const PROFILE_TYPES: { readonly [T in Profile["type"]]: ProfileType<Extract<Profile, { type: T }>> } = {
  linux: {
    exactlyOneOf: [],
    atLeastOneOf: ["kernel", "iso"],
    loaders: EVERY_LOADER,
    runsWithoutLoader: false,
    isDisk: false,
    erasure: (profile, args) =>
      strongest([...ANSWER_KEYS.map((key) => erasureByAnswers(key, profile[key])), erasureByArgs(args)]),
    files: ({ kernel, initrd, iso, dtb, tinyCore }) => ({ kernel, initrd, iso, dtb, tinyCore: tinyCore?.extensions }),
    hasGeneratedFiles: (profile) => profile.tinyCore !== undefined || ANSWER_KEYS.some((key) => profile[key]),
    perArch: ({ kernel, iso }) => ({ kernel, iso }),
    templates: (profile) => ANSWER_KEYS.flatMap((key) => answerTemplate(key, profile[key])),
    next: () => [],
    nextUnattended: () => undefined,
    endsWithScript: () => false,
  },
  local: {
    exactlyOneOf: [],
    atLeastOneOf: [],
    loaders: EVERY_LOADER,
    runsWithoutLoader: true,
    isDisk: false,
    erasure: () => undefined,
    files: () => ({}),
    hasGeneratedFiles: () => false,
    perArch: () => ({}),
    templates: () => [],
    next: () => [],
    nextUnattended: () => undefined,
    endsWithScript: () => false,
  },
  menu: {
    exactlyOneOf: [],
    atLeastOneOf: [],
    loaders: SCRIPTED_LOADERS,
    runsWithoutLoader: false,
    isDisk: false,
    erasure: () => undefined,
    files: () => ({}),
    hasGeneratedFiles: () => false,
    perArch: () => ({}),
    templates: () => [],
    next: ({ items }) => items.flatMap((item, place) => reference(["items", place], itemProfile(item))),
    nextUnattended: ({ items, timeout, default: name }) =>
      timeout !== undefined && items.some((item) => itemProfile(item) === name && !itemLogin(item)) ? name : undefined,
    endsWithScript: () => false,
  },
  chain: {
    exactlyOneOf: [],
    atLeastOneOf: [],
    loaders: ["ipxe"],
    runsWithoutLoader: false,
    isDisk: false,
    erasure: () => uninspected("what another server tells the machine"),
    files: () => ({}),
    hasGeneratedFiles: () => false,
    perArch: () => ({}),
    templates: () => [],
    next: ({ fallback }) => reference(["fallback"], fallback || undefined),
    nextUnattended: ({ fallback }) => fallback,
    endsWithScript: () => true,
  },
  iso: {
    exactlyOneOf: [],
    atLeastOneOf: [],
    loaders: ["ipxe"],
    runsWithoutLoader: true,
    isDisk: true,
    erasure: () => uninspected("the boot configuration inside the ISO"),
    files: ({ file }) => ({ file }),
    hasGeneratedFiles: () => false,
    perArch: ({ file }) => ({ file }),
    templates: () => [],
    next: () => [],
    nextUnattended: () => undefined,
    endsWithScript: () => false,
  },
  script: {
    exactlyOneOf: ["script", "template"],
    atLeastOneOf: [],
    loaders: SCRIPTED_LOADERS,
    runsWithoutLoader: false,
    isDisk: false,
    erasure: () => uninspected("its script"),
    files: () => ({}),
    hasGeneratedFiles: () => false,
    perArch: () => ({}),
    templates: ({ template }) => reference(["template"], template || undefined),
    next: () => [],
    nextUnattended: () => undefined,
    endsWithScript: () => true,
  },
  file: {
    exactlyOneOf: ["file", "name", "container", "folder"],
    atLeastOneOf: [],
    loaders: ["ipxe"],
    runsWithoutLoader: true,
    isDisk: false,
    erasure: ({ server, name }) =>
      server !== undefined || allPlatforms(name).some((text) => /^(https?|t?ftp):/i.test(text))
        ? uninspected("a file on another server")
        : undefined,
    files: ({ file, container }) => ({ file, container: container && [container.firmware, container.dtb] }),
    hasGeneratedFiles: () => false,
    perArch: ({ file, name }) => ({ file, name }),
    templates: () => [],
    next: () => [],
    nextUnattended: () => undefined,
    endsWithScript: ({ name }) => name !== undefined,
  },
  windows: {
    exactlyOneOf: [],
    atLeastOneOf: ["wim", "iso"],
    loaders: ["ipxe"],
    runsWithoutLoader: false,
    isDisk: false,
    erasure: ({ unattend }) => erasureByAnswers("unattend", unattend),
    files: ({ iso, wimboot, wim, bcd, sdi }) => ({ iso, wimboot, wim, bcd, sdi }),
    hasGeneratedFiles: () => true,
    perArch: () => ({}),
    templates: ({ unattend }) => answerTemplate("unattend", unattend),
    next: () => [],
    nextUnattended: () => undefined,
    endsWithScript: () => false,
  },
  san: {
    exactlyOneOf: ["target", "file"],
    atLeastOneOf: [],
    loaders: ["ipxe"],
    runsWithoutLoader: false,
    isDisk: true,
    erasure: ({ file }) => file === undefined ? undefined : uninspected("the boot configuration inside the disk image"),
    files: ({ file }) => ({ file }),
    hasGeneratedFiles: () => false,
    perArch: ({ file }) => ({ file }),
    templates: () => [],
    next: () => [],
    nextUnattended: () => undefined,
    endsWithScript: ({ target }) => target !== undefined,
  },
};

export function typeOf(profile: Profile): ProfileType<Profile> {
  return PROFILE_TYPES[profile.type];
}

/** The profile that a menu item boots; a section has none. */
export function itemProfile(item: MenuItem): string | undefined {
  return typeof item === "string" ? item : "profile" in item ? item.profile : undefined;
}

/** Who may pick a menu item, if not everyone. */
export function itemLogin(item: MenuItem): Login | undefined {
  return typeof item === "object" && "login" in item && item.login || undefined;
}

function answerTemplate(key: string, answers: { readonly template?: string } | undefined): Reference[] {
  return reference([key, "template"], answers?.template || undefined);
}

function reference(key: Reference["key"], name: string | undefined): Reference[] {
  return name === undefined ? [] : [{ key, name }];
}
