import { assertEditsFailToCompile } from "../../support/one_sided_edits.ts";

const insert = (file, after, text, error) => ({ file: `infra/${file}.ts`, from: after, to: `${after} ${text}`, error });
const remove = (file, text, error) => ({ file: `infra/${file}.ts`, from: text, to: "", error });
const inTypes = (what) => `"${what} in the types, but not in the schema"`;
const inSchema = (what) => `"${what} in the schema, but not in the types"`;

/** Each object: its file, the text that opens its type, the text that opens its schema, and its path in a fleet. */
const OBJECTS = [
  ["fleet", "readonly tftp?: Tftp;", "root: v.path,", ""],
  ["fleet", "interface Tftp {", "const tftp = z.strictObject({", "tftp."],
  ["host", "extends?: OneOrMore<T>;", "const shape = {", "templates.*."],
  ["host", "readonly ip6?: string;", "ip6: ip6Address.optional(),", "hosts.*."],
  ["host", "readonly match: Match<N>;", "name: text.optional(),", "rules[]."],
  ["host", "readonly archCode?: OneOrMore<number>;", "const match = z.strictObject({", "rules[].match."],
  ["host", "readonly hold?: boolean;", "hold: z.boolean().optional(),", "unknownHosts."],
  ["host", "readonly prompt?: string;", "prompt: text.optional(),", "hosts.*.pxeMenu."],
  ...["linux", "local", "menu", "chain", "iso", "script", "file", "windows", "san"].map((
    type,
  ) => ["profile", `readonly type: "${type}";`, `type: z.literal("${type}"),`, "profiles.*."]),
  ...["kickstart", "preseed", "autoinstall", "cloudInit", "ignition"].map((name) => [
    "installers",
    `interface ${name[0].toUpperCase()}${name.slice(1)} extends Linux${/^[ci]/.test(name) ? "System" : "Install"} {`,
    `const ${name} = z.strictObject({`,
    `profiles.*.${name}.`,
  ]),
  ["installers", "interface DiskRule {", "const diskRule = z.strictObject({", "profiles.*.kickstart.disk."],
  ["windows", "interface WindowsSettings {", "const windowsShape = {", "profiles.*."],
  ["windows", "interface WindowsPackage {", "const installer = z.strictObject({", "profiles.*.unattend.packages[]."],
];

const ADDED_TO_TYPES = [
  ...OBJECTS.map(([file, type, , path], n) => insert(`types/${file}`, type, `x${n}?: 1;`, inTypes(`${path}x${n} is`))),
  insert("types/network", "interface Network {", "x?: 1;", inTypes("networks.*.x is")),
  insert("types/host", "type Loader =", '"x" |', inTypes("hosts.*.loader can be 'x'")),
  insert("types/host", "type ClientKind =", '| "x"', inTypes("rules[].match.client can be 'x'")),
  insert("types/host", "type Quirk =", '| "newQuirk"', /Property 'newQuirk' is missing[^]*?infra\/clients\.ts/),
  insert("types/values", "type Arch =", '"x" |', inTypes("rules[].match.arch can be 'x'")),
  insert("types/values", '[A in Arch | "bios"', '| "uefi"', inTypes("loaders.ipxe.uefi is")),
  insert("types/values", "type OptionValue =", "| { u64: 1 }", inTypes("options.*.u64 is")),
  insert("types/values", "readonly sha256: string", "; size?: 1", inTypes("profiles.*.wimboot.size is")),
  insert(
    "types/profile",
    "| LinuxProfile",
    '| { type: "x" }',
    inTypes("profiles.* can be an object whose type is 'x'"),
  ),
  insert("store/records", "interface Tables {", "history: Facts;", '"history is in Tables, but not in TABLES"'),
];

const KEY = ": z.string().optional(),";
const ADDED_TO_SCHEMA = [
  ...OBJECTS.map(([file, , schema, path], n) =>
    insert(`schema/${file}`, schema, `x${n}${KEY}`, inSchema(`${path}x${n} is`))
  ),
  insert("schema/fleet", "const network = z.strictObject({", `x${KEY}`, inSchema("networks.*.x is")),
  insert("schema/host", "loader: z.enum([", '"x",', inSchema("hosts.*.loader can be 'x'")),
  insert("clients", "const CLIENT_KINDS = [", '"x",', inSchema("rules[].match.client can be 'x'")),
  insert("clients", "<Record<Quirk, string>> = {", 'newQuirk: "",', /'newQuirk' does not exist in type/),
  insert("values", "const ARCHES = [", '"x",', inSchema("rules[].match.arch can be 'x'")),
  insert(
    "schema/profile",
    'discriminatedUnion("type", [',
    'z.strictObject({ type: z.literal("x") }),',
    inSchema("profiles.* can be an object whose type is 'x'"),
  ),
  insert("store/records", "const TABLES = [", '"history",', /cannot be used to index type 'Tables'/),
];

const REMOVED_OR_CHANGED = [
  remove("types/network", "readonly probe?: boolean;", inSchema("networks.*.probe is")),
  remove("schema/fleet", "link: text,", inTypes("networks.*.link is")),
  remove("types/windows", "ou?: string;", inSchema("profiles.*.unattend.domain.ou is")),
  remove("schema/installers", "admin: z.boolean().optional(),", inTypes("profiles.*.preseed.users[].admin is")),
  remove("clients", '  "uboot",', inTypes("rules[].match.client can be 'uboot'")),
  remove("values", ', "loong64"', inTypes("profiles.*.kernel.loong64 is")),
  remove("store/records", '"facts", ', '"facts is in Tables, but not in TABLES"'),
  {
    file: "infra/schema/host.ts",
    from: "rootPath: text.nullish()",
    to: "rootPath: text.optional()",
    error: inTypes("hosts.*.rootPath can be null"),
  },
  {
    file: "infra/types/fleet.ts",
    from: "readonly groups: string",
    to: "readonly groups?: string",
    error: inTypes("tftp.multicast.groups can be left out"),
  },
];

Deno.test("an edit to only one of the fleet's types and schema, or of Tables and TABLES, does not compile", () =>
  assertEditsFailToCompile(
    ["infra/schema/fleet.ts", "infra/store/records.ts"],
    ADDED_TO_TYPES,
    [...ADDED_TO_SCHEMA, ...REMOVED_OR_CHANGED],
  ));
