import assert from "node:assert/strict";
import { withLines } from "../../infra/lines.ts";

/** Each `@a.b` in the text marks the line on which a fault at that path is to be reported. */
function assertLines(file, text) {
  const marks = text.split("\n").flatMap((line, at) => [...line.matchAll(/@(\S+)/g)].map(([, path]) => [path, at + 1]));
  const faults = marks.map(([path]) => ({ severity: "error", message: "", path: path.split(".") }));
  const located = withLines(faults, file, text.replace(/ *@.*/g, ""));
  assert.deepEqual(located.map(({ path, line }) => [path.join("."), line]), marks);
}

Deno.test("a fault in code is placed by nesting, whatever else has the key's name", () =>
  assertLines(
    "fleet.ts",
    `// hosts: {
    const templates: Templates = {
      t: { args: "}" }, @templates.t.args
    };
    export default defineFleet({
      rules: [
        { match: { mac: "aa" }, hosts: "all", profile: "a" }, @rules.0.profile
        { match: { mac: ["bb", "cc"] }, @rules.1
          profile: "b" }, @rules.1.profile
      ],
      templates,
      profiles: {
        a: { type: "script", script: \`b: [ \${x}\` }, @profiles.a.file
        b: { vars: { file: ok ? file : 1 },
          "file": "x.iso" }, @profiles.b.file
      },
      notify: [...more, @notify.1.url
        { url: "http://example.com" }],
      hosts: { @hosts.made.ip
        ...made.map((ip) => ({ ip })),
        /* n1: */ n2: { ip: "192.0.2.1" },
        n1: { mac: MAC }, @hosts.n1.ip
      },
    });`,
  ));

Deno.test("a fault in YAML is placed by indentation", () =>
  assertLines(
    "fleet.yaml",
    `# hosts:
rules:
- match: { mac: aa }
  hosts: all
  args:
    - a
    - b @rules.0.args.1

-
  profile: b @rules.1.profile
- { profile: c } @rules.2.profile
profiles:
  a: @profiles.a.file
    script: |
      file: [
  "b":
    file: http://example.com @profiles.b.file
hosts:
  n1: { mac: 52:54:00:00:00:01 } @hosts.n1.mac`,
  ));

Deno.test("a fault in JSON is placed, and one at no written key has no line", () => {
  assertLines("fleet.json", `{ "vars": { "hosts": 1 },\n "hosts": { @hosts\n "n1": {} } } @hosts.n1.ip`);
  assert.equal(withLines([{ path: ["tftp"] }], "fleet.json", "{}")[0].line, undefined);
});

Deno.test("a fault in a large file is placed by nesting too", () => {
  const hosts = Array.from({ length: 3000 }, (_, n) => `  n${n}:\n    ip: 1${n % 100 ? "" : ` @hosts.n${n}.ip`}\n`);
  assertLines("fleet.yaml", `# ${"x".repeat(1 << 20)}\nvars:\n  hosts: 1\nhosts: @hosts.none\n${hosts.join("")}`);
});
