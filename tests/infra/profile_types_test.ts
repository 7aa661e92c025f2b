import assert from "node:assert/strict";
import { bootFilesOf, nextProfiles, templatesOf, unattendedPath } from "../../infra/profile.ts";
import { typeOf } from "../../infra/profile_types.ts";
import { profile as schema } from "../../infra/schema/profile.ts";
import { assertEditsFailToCompile } from "../support/one_sided_edits.ts";

/** For each type: a profile with every key that the table reads, and the answers that are not empty or false. */
const EXPECTED = {
  linux: [
    {
      kernel: { x86_64: "k", arm64: "k2" },
      initrd: ["i", "i2"],
      iso: "c",
      dtb: "d",
      tinyCore: { extensions: ["e"] },
      preseed: { template: "t" },
    },
    {
      atLeastOneOf: "kernel iso",
      loaders: "ipxe grub pxelinux uki",
      erasure: "Bootloom cannot inspect preseed.template",
      files: "kernel=k kernel=k2 initrd=i initrd=i2 iso=c dtb=d tinyCore=e",
      hasGeneratedFiles: true,
      perArch: "kernel iso",
      templates: "preseed.template=t",
    },
  ],
  local: [{}, { loaders: "ipxe grub pxelinux uki", runsWithoutLoader: true }],
  menu: [
    { items: ["a", { section: "More" }, { profile: "b" }], default: "b", timeout: 5 },
    { loaders: "ipxe grub pxelinux", next: "items.0=a items.2=b", nextUnattended: "b" },
  ],
  chain: [
    { url: "http://example.com/", fallback: "a" },
    {
      loaders: "ipxe",
      erasure: "Bootloom cannot inspect what another server tells the machine",
      next: "fallback=a",
      nextUnattended: "a",
      endsWithScript: true,
    },
  ],
  iso: [{ file: "c" }, {
    loaders: "ipxe",
    runsWithoutLoader: true,
    isDisk: true,
    erasure: "Bootloom cannot inspect the boot configuration inside the ISO",
    files: "file=c",
    perArch: "file",
  }],
  script: [
    { template: "t" },
    {
      exactlyOneOf: "script template",
      loaders: "ipxe grub pxelinux",
      erasure: "Bootloom cannot inspect its script",
      templates: "template=t",
      endsWithScript: true,
    },
  ],
  file: [
    { file: "f", name: "n", container: { firmware: "w", dtb: "d", key: "private" } },
    {
      exactlyOneOf: "file name container folder",
      loaders: "ipxe",
      runsWithoutLoader: true,
      files: "file=f container=w container=d",
      perArch: "file name",
      endsWithScript: true,
    },
  ],
  windows: [
    { wimboot: "w", iso: "c", wim: "m", bcd: "b", sdi: "s", unattend: { template: "t" } },
    {
      atLeastOneOf: "wim iso",
      loaders: "ipxe",
      erasure: "Bootloom cannot inspect unattend.template",
      files: "iso=c wimboot=w wim=m bcd=b sdi=s",
      hasGeneratedFiles: true,
      templates: "unattend.template=t",
    },
  ],
  san: [
    { target: "aoe:e0.0", file: "f" },
    {
      exactlyOneOf: "target file",
      loaders: "ipxe",
      isDisk: true,
      erasure: "Bootloom cannot inspect the boot configuration inside the disk image",
      files: "file=f",
      perArch: "file",
      endsWithScript: true,
    },
  ],
};

function answersFor(profile) {
  const type = typeOf(profile);
  const answers = {
    ...Object.fromEntries(
      Object.entries(type).map(([key, one]) => [key, one instanceof Function ? one(profile, []) : one]),
    ),
    erasure: type.erasure(profile, [])?.why,
    files: bootFilesOf(profile).map(({ key, file }) => `${key}=${file}`),
    perArch: Object.keys(type.perArch(profile)),
    templates: templatesOf(profile).map(({ key, path }) => `${key.join(".")}=${path}`),
    next: nextProfiles(profile).map(({ key, name }) => `${key.join(".")}=${name}`),
  };
  const joined = Object.entries(answers).map(([key, one]) => [key, Array.isArray(one) ? one.join(" ") : one]);
  return Object.fromEntries(joined.filter(([, one]) => one));
}

Deno.test("the table's answers for every type of profile that a fleet may have", () => {
  assert.deepEqual(Object.keys(EXPECTED).sort(), schema.options.map(({ shape }) => shape.type.value).sort());
  for (const [type, [keys, expected]] of Object.entries(EXPECTED)) {
    assert.deepEqual(answersFor({ type, ...keys }), expected, type);
  }
});

Deno.test("the answers that depend on a key are no when the key is absent", () => {
  assert.deepEqual(Object.keys(answersFor({ type: "linux", vars: {} })), ["atLeastOneOf", "loaders", "perArch"]);
  assert.equal(answersFor({ type: "linux", tinyCore: {} }).hasGeneratedFiles, true);
  assert.equal(answersFor({ type: "linux", cloudInit: {} }).hasGeneratedFiles, true);
  for (const type of ["file", "san"]) assert.equal(answersFor({ type, file: "f" }).endsWithScript, undefined, type);
});

Deno.test("an installer is reached unattended by a fallback or a timed default, but not past a login", () => {
  const menu = { type: "menu", items: ["away"], default: "away", timeout: 0 };
  const profiles = {
    wipe: { type: "linux", kickstart: { disk: "sda" } },
    away: { type: "chain", fallback: "wipe" },
    timed: menu,
    waiting: { ...menu, timeout: undefined },
    locked: { ...menu, items: [{ profile: "away", login: true }] },
  };
  const index = { profile: (name) => profiles[name] };
  assert.deepEqual(Object.keys(profiles).filter((name) => unattendedPath(index, name).includes("wipe")), [
    "wipe",
    "away",
    "timed",
  ]);
});

const add = (file, after, text, missing) => ({
  file: `infra/${file}.ts`,
  from: after,
  to: `${after} ${text}`,
  error: `Property '${missing}' is missing`,
});

Deno.test("a new type, boot-file key or question does not compile until the table has it", () =>
  assertEditsFailToCompile(
    ["infra/profile_types.ts"],
    [add("types/profile", "| LinuxProfile", '| { readonly type: "image" }', "image")],
    [
      add("types/profile", 'readonly type: "local";', "plain?: BootFile;", "plain"),
      add("types/profile", 'readonly type: "linux";', "byArch?: PerArch<OneOrMore<BootFile>>;", "byArch"),
      add("types/profile", 'readonly type: "san";', "nested?: { inner: readonly BootFile[] };", "nested"),
      add("types/windows", "interface WindowsSettings {", "drivers?: BootFile;", "drivers"),
    ],
    [add("profile_types", "interface ProfileType<P extends Profile> {", "readonly isNew: boolean;", "isNew")],
  ));
