import type { BootFile, Loader, MenuItem, OneOrMore, PerArch, Profile } from "./types/mod.ts";

export const ANSWER_KEYS = ["kickstart", "preseed", "autoinstall", "cloudInit", "ignition"] as const;

/** A name or a path in a profile, with the keys that lead to it. */
export interface Reference {
  readonly key: readonly (string | number)[];
  readonly name: string;
}

/** What one type of profile does. Nothing is optional, so a new type must answer each question. */
export interface ProfileType<P extends Profile> {
  /** The loaders that can start it. */
  readonly loaders: readonly Loader[];
  /** Whether the loader attaches it as a disk. iPXE's `imgverify` cannot check a disk. */
  readonly isDisk: boolean;
  /** Whether booting it may erase a disk without asking anyone. */
  erasesDisk(profile: P): boolean;
  /** The boot files that it names, by key. */
  files(profile: P): Readonly<Record<string, PerArch<OneOrMore<BootFile>> | undefined>>;
  /** The keys that must have a value for the machine's architecture, if they are set at all. */
  perArch(profile: P): Readonly<Record<string, PerArch<unknown>>>;
  /** The template files that it names. */
  templates(profile: P): Reference[];
  /** The other profiles that it can lead to. */
  next(profile: P): Reference[];
  /** Whether the loader's script is the last thing that the machine fetches from Bootloom. */
  endsWithScript(profile: P): boolean;
}

const EVERY_LOADER: readonly Loader[] = ["ipxe", "grub", "pxelinux", "uki"];
const SCRIPTED_LOADERS: readonly Loader[] = ["ipxe", "grub", "pxelinux"];

const PROFILE_TYPES: { readonly [T in Profile["type"]]: ProfileType<Extract<Profile, { type: T }>> } = {
  linux: {
    loaders: EVERY_LOADER,
    isDisk: false,
    erasesDisk: ({ kickstart, preseed, autoinstall, ignition }) =>
      choosesDisk(kickstart) || choosesDisk(preseed) || choosesDisk(autoinstall) || ignition?.disk !== undefined,
    files: ({ kernel, initrd, iso, dtb, tinyCore }) => ({ kernel, initrd, iso, dtb, tinyCore: tinyCore?.extensions }),
    perArch: ({ kernel, iso }) => ({ kernel, iso }),
    templates: (profile) => ANSWER_KEYS.flatMap((key) => answerTemplate(key, profile[key])),
    next: () => [],
    endsWithScript: () => false,
  },
  local: {
    loaders: EVERY_LOADER,
    isDisk: false,
    erasesDisk: () => false,
    files: () => ({}),
    perArch: () => ({}),
    templates: () => [],
    next: () => [],
    endsWithScript: () => false,
  },
  menu: {
    loaders: SCRIPTED_LOADERS,
    isDisk: false,
    erasesDisk: () => false,
    files: () => ({}),
    perArch: () => ({}),
    templates: () => [],
    next: ({ items }) => items.flatMap((item, place) => reference(["items", place], itemProfile(item))),
    endsWithScript: () => false,
  },
  chain: {
    loaders: ["ipxe"],
    isDisk: false,
    erasesDisk: () => false,
    files: () => ({}),
    perArch: () => ({}),
    templates: () => [],
    next: ({ fallback }) => reference(["fallback"], fallback || undefined),
    endsWithScript: () => true,
  },
  iso: {
    loaders: ["ipxe"],
    isDisk: true,
    erasesDisk: () => false,
    files: ({ file }) => ({ file }),
    perArch: ({ file }) => ({ file }),
    templates: () => [],
    next: () => [],
    endsWithScript: () => false,
  },
  script: {
    loaders: SCRIPTED_LOADERS,
    isDisk: false,
    erasesDisk: () => false,
    files: () => ({}),
    perArch: () => ({}),
    templates: ({ template }) => reference(["template"], template || undefined),
    next: () => [],
    endsWithScript: () => true,
  },
  file: {
    loaders: ["ipxe"],
    isDisk: false,
    erasesDisk: () => false,
    files: ({ file, container }) => ({ file, container: container && [container.firmware, container.dtb] }),
    perArch: ({ file, name }) => ({ file, name }),
    templates: () => [],
    next: () => [],
    endsWithScript: ({ name }) => name !== undefined,
  },
  windows: {
    loaders: ["ipxe"],
    isDisk: false,
    erasesDisk: ({ unattend }) => choosesDisk(unattend),
    files: ({ iso, wimboot, wim, bcd, sdi }) => ({ iso, wimboot, wim, bcd, sdi }),
    perArch: () => ({}),
    templates: ({ unattend }) => answerTemplate("unattend", unattend),
    next: () => [],
    endsWithScript: () => false,
  },
  san: {
    loaders: ["ipxe"],
    isDisk: true,
    erasesDisk: () => false,
    files: ({ file }) => ({ file }),
    perArch: ({ file }) => ({ file }),
    templates: () => [],
    next: () => [],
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

/** An answer file erases a disk when it names one. Bootloom cannot see into a template, so that counts too. */
function choosesDisk(answers: object | undefined): boolean {
  return answers !== undefined && ("disk" in answers || "template" in answers);
}

function answerTemplate(key: string, answers: { readonly template?: string } | undefined): Reference[] {
  return reference([key, "template"], answers?.template || undefined);
}

function reference(key: Reference["key"], name: string | undefined): Reference[] {
  return name === undefined ? [] : [{ key, name }];
}
