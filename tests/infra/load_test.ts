import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { compileFile } from "../../infra/compile/mod.ts";
import { formatFault } from "../../infra/fault.ts";
import { tempDir } from "../support/temp.ts";

const RUN = `${import.meta.dirname}/../../scripts/run`;
const TS = `import { defineFleet, secret } from "bootloom";
import { ROLE } from "./roles.ts";
export default defineFleet({
  networks: { lab: { subnet: "192.0.2.0/24" } },
  hosts: { "007": { mac: "52-54-00-AB-CD-EF", ip: undefined, vars: { role: ROLE, on: "no", token: secret("TOKEN") } } },
});`;
const YAML = `networks:
  lab: { subnet: 192.0.2.0/24 }
hosts:
  007:
    <<: { mac: 5254.00ab.cdef }
    vars: { role: café, on: no, token: { secret: { env: TOKEN } } }
`;
const FLEET = {
  networks: { lab: { subnet: "192.0.2.0/24" } },
  hosts: { "007": { mac: "52:54:00:ab:cd:ef", vars: { role: "café", on: "no", token: { secret: { env: "TOKEN" } } } } },
};
const ROLES = 'export const ROLE: string = "café";';

async function faultsOf(name, text) {
  using dir = tempDir({ [name]: text });
  const { faults } = await compileFile(`${dir.path}/${name}`).catch((error) => error);
  return faults.map(formatFault).join("\n").replaceAll(`${dir.path}/`, "");
}

Deno.test("TypeScript, YAML and JSON give the same fleet, however they were saved", async () => {
  const savings = [
    (text) => text,
    (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"),
    (text) => `\ufeff${text}`,
  ];
  for (const save of savings) {
    using dir = tempDir({
      "a.ts": save(TS),
      "roles.ts": save(ROLES),
      "a.YML": save(YAML),
      "a.json": save(JSON.stringify(FLEET)),
    });
    for (const name of ["a.ts", "a.YML", "a.json"]) {
      const { compiled, faults } = await compileFile(`${dir.path}/${name}`);
      assert.deepEqual([compiled.fleet, faults], [FLEET, []], name);
    }
  }
});

Deno.test("every file that a fleet is made of is known, so that it can be watched", async () => {
  const source =
    `import { readCsv } from "bootloom"; import "./roles.ts"; import vars from "./v.json" with { type: "json" };
    export default { vars, hosts: readCsv("h.csv"), profiles: { p: { type: "script", template: "s.ipxe" } } };`;
  using dir = tempDir({
    "f.ts": source,
    "roles.ts": ROLES,
    "v.json": "{}",
    "h.csv": "name,mac\nn1,52:54:00:00:00:01\n",
    "files/s.ipxe": "\ufeff#!ipxe\r\n",
  });
  const files = new Set();
  const { compiled } = await compileFile(`${dir.path}/f.ts`, files);
  assert.deepEqual([...files].map((file) => file.slice(dir.path.length + 1)).sort(), [
    "f.ts",
    "files/s.ipxe",
    "h.csv",
    "roles.ts",
    "v.json",
  ]);
  assert.deepEqual([compiled.texts, Object.keys(compiled.fleet.hosts)], [{ "s.ipxe": "#!ipxe\n" }, ["n1"]]);
});

Deno.test("a fleet's code may read, and do nothing else", async () => {
  const attempts = [
    'Deno.writeTextFileSync("/dev/null", "")',
    'new Deno.Command("true").outputSync()',
    'Deno.listen({ hostname: "127.0.0.1", port: 0 })',
    'Deno.dlopen("libc.so.6", {})',
  ];
  for (const faults of await Promise.all(attempts.map((code) => faultsOf("f.ts", `\n${code};\nexport default {};`)))) {
    assert.match(faults, /^f\.ts:2: error: .*may only read files and the environment$/);
  }
});

Deno.test("a large file may use all of TypeScript, as a small one may", async () => {
  const large = (code) => `// ${"-".repeat(1 << 20)}\n${code}`;
  const sources = [
    'const root: string = "a"; export default { root };',
    'export default { root: "a" };',
    'const same = (text) => text; export default { root: same<String>("a") };',
    'enum Root { A = "a" } export default { root: Root.A };',
    'import { Fleet } from "bootloom"; export default { root: "a" } satisfies Fleet;',
  ];
  for (const source of sources) {
    using dir = tempDir({ "f.ts": large(source) });
    assert.deepEqual((await compileFile(`${dir.path}/f.ts`)).compiled.fleet, { root: "a" }, source);
  }
  assert.equal(await faultsOf("f.ts", large("type A = 1;\nthrow new Error('mine');")), "f.ts:3: error: mine");
});

Deno.test("a fleet may import a data URL", async () => {
  using dir = tempDir({ "f.ts": 'export { default } from "data:text/javascript,export default { root: `a` }";' });
  assert.deepEqual((await compileFile(`${dir.path}/f.ts`)).compiled.fleet, { root: "a" });
});

Deno.test("a fleet is not run again because one of our own faults reads like an error of Deno's", async () => {
  const text = 'export default { vars: { a: new (class { static name = "unprepared module" })() } };';
  using dir = tempDir({ "f.ts": `console.log("evaluated");\n${text}` });
  const run = new Deno.Command(RUN, { args: ["check", "f.ts"], cwd: dir.path });
  const stderr = new TextDecoder().decode((await run.output()).stderr);
  assert.match(stderr, /this value is a unprepared module/);
  assert.equal(stderr.match(/^evaluated$/gm).length, 1);
});

Deno.test("a fault names the file, the line and the cause", async () => {
  const cases = [
    ["f.ts", "\n\nexport default { a: 1 +* 2 };", /^f\.ts:3: error: SyntaxError/],
    ["f.ts", "type A = 1;\ninterface B {}\n\nthrow new Error('mine');", /^f\.ts:4: error: mine$/],
    ["f.ts", "export const fleet = {};", /no default export/],
    ["f.ts", "export default {\n  vars: { when: new Date() } };", /^f\.ts:2: error: vars.when: this value is a Date/],
    [
      "f.ts",
      'import { secret } from "bootloom";\nexport default { root: `${secret("A")}` };',
      /^f\.ts:2: .*cannot be joined into text/,
    ],
    [
      "f.ts",
      "export default {\n  hosts: {\n    a: { mac: 1 },\n  },\n};",
      /^f\.ts:3: error: hosts.a.mac: expected a MAC address .* in quotes$/,
    ],
    ["f.yaml", "hosts:\n  a: {}\n  a: {}\n", /^f\.yaml:3: error: the key "a" is given twice$/],
    ["f.yaml", "vars:\n  a: {{ b }}\n", /^f\.yaml:2: .*quote a value/],
    ["f.yaml", "vars:\n\ta: 1\n", /^f\.yaml:2: error: Tabs/],
    ["f.json", '{ "vars": { "a": 1,\n"a": 2 } }', /^f\.json:2: error: the key "a" is given twice$/],
    ["f.json", '{ "vars": {},\n}', /^f\.json:2: error: not valid JSON/],
    ["f.json", '{ "vars": { "__proto__": {} } }', /JavaScript keeps for itself/],
    ["f.json", "[".repeat(100_000), /nests more than 32 deep/],
    ["f.yaml", `vars: ${"[".repeat(100_000)}`, /nests more than 32 deep/],
    [
      "f.yaml",
      ["a0: &a0 [x, x]", ...Array.from({ length: 29 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`)]
        .join("\n"),
      /alias|more than/i,
    ],
    ["f.json", '{ "vars":\n// note\n{} }', /^f\.json:2: error: not valid JSON: Unexpected token '\/'$/],
    ["f.yaml", "root:\u00a0files\nvars: {}\n", /^f\.yaml:1: .*no-break/],
    ["f.json", " \n", /the file is empty/],
    ["f.toml", "a = 1", /must end in \.ts/],
  ];
  for (const [name, text, pattern] of cases) assert.match(await faultsOf(name, text), pattern);
});
