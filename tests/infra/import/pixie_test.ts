import assert from "node:assert/strict";
import { ipxeText } from "../../../boot/render/escapes.ts";
import { Templates } from "../../../boot/render/templates.ts";
import { tempDir } from "../../support/temp.ts";
import { assertNote, assertRefused, checked, convert, FIXTURES } from "./support.ts";

const withScript = (script) =>
  `vars: { a: x, b: "", spaced: "p ; q", odd-name: o }\nboots:\n- name: web\n  script: ${JSON.stringify(script)}\n`;

async function rendered(script) {
  const { fleet, notes } = convert(withScript(script));
  const scope = {
    host: { name: "h1", mac: "52:54:00:ab:00:01" },
    vars: { ...fleet.vars, ...fleet.templates.web.vars },
  };
  return { text: await new Templates().render(fleet.profiles.web.script, scope, ipxeText), notes };
}

Deno.test("pixie's three levels of variables stay three levels, and stay text", () => {
  const { fleet, notes } = checked(`${FIXTURES}/pixie.yaml`);
  assert.deepEqual([fleet.vars.disk, fleet.templates.web.vars.disk, fleet.hosts.w2.vars.disk], [
    "sda",
    "nvme0n1",
    "vda",
  ]);
  assert.deepEqual([fleet.vars.zeros, fleet.hosts.w1.mac], ["007", "11:22:33:44:55:66"]);
  assertNote(notes, /:2: .*--http-port 8080/);
});

Deno.test("Go templates render the same as Liquid", async () => {
  for (
    const [script, expected] of [
      ["{{.Device.Name}} {{ .Device.Mac }} {{ .Boot.Name }}", "h1 52:54:00:AB:00:01 web"],
      ['{{ .Vars.spaced }}|{{ index .Vars "odd-name" }}|{{ index .Vars "none" }}|', "p ; q|o||"],
      ["a \n{{- /* }} */ -}}\n b", "ab"],
      ['{{ if .Vars.b }}1{{ else if eq .Vars.a "y" "x" }}2{{ else }}3{{ end }}', "2"],
      ['{{ if and (not .Vars.b) (or (ne .Vars.a "x") .Vars.a) }}yes{{ end }}', "yes"],
      ['{{ if not (and .Vars.a .Vars.b) }}yes{{ end }}{{ if eq .Device.Mac "52:54:00:AB:00:01" }}!{{ end }}', "yes!"],
      ["{{ with .Vars.a }}<{{ . }}>{{ end }}", "<x>"],
      ['{{ $u := printf "%s/%s" .Vars.a .Device.Name }}{{ $u }} {{ .Vars.spaced | urlquery }}', "x/h1 p+%3B+q"],
      ['{% raw %} ${x} { {{ "{{ %} }}" }}', "{% raw %} ${x} { {{ %} }}"],
      ["{{ range $k, $v := .Vars }}{{ if eq $k `a` }}{{ $k }}={{ $v }}{{ end }}{{ end }}", "a=x"],
    ]
  ) assert.equal((await rendered(script)).text, expected, script);
});

Deno.test("an action with no translation stays as text and is reported", async () => {
  const script = "{{ range .Boot.Devices }}{{ .Name }}{{ end }}";
  const { text, notes } = await rendered(script);
  assert.equal(text, script);
  assertNote(notes, /^in:4: .*range .Boot.Devices/);
});

Deno.test("templates under the static root are translated, and other files are left alone", () => {
  using dir = tempDir({
    "data/pixie.yaml": "staticroot: data/files\nboots:\n- { name: a, scriptpath: boot.ipxe }",
    "data/files/boot.ipxe": "{{ .Device.Name }}",
    "data/files/seed/user-data": "{{ .Vars.a }}",
    "data/files/plain": "text",
    "data/files/linux": new Uint8Array(64),
  });
  const { fleet } = checked(`${dir.path}/data/pixie.yaml`);
  assert.deepEqual([fleet.profiles.a.script, fleet.render], ["{{ host.name }}", { "seed/user-data": "{{ vars.a }}" }]);
  dir.write("data/files/seed/user-data", "\n\n{{ if .Vars.a }}");
  assert.throws(() => checked(`${dir.path}/data/pixie.yaml`), /user-data:3: .*no {{ end }}/);
});

Deno.test("a fault in a pixie.yaml names its line", () => {
  assertRefused("boots:\n- name: a\n  devices:\n  - mac: nonsense", /^in:4: .*not a MAC/);
  assertRefused("boots:\n- name: a\n name: b", /^in:3: /);
  assertRefused(`boots:\n ${"[".repeat(100_000)}`, /^in:2: .*32 deep/);
});

Deno.test("a variable that a script tests is empty for the devices that lack it", () => {
  const { fleet } = convert(`boots:\n- name: b\n  script: "{{ if .Vars.extra }}{{ .Vars.extra }}{{ end }}"`);
  assert.deepEqual(fleet.vars, { extra: "" });
});
