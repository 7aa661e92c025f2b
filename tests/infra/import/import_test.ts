import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { Templates } from "../../../boot/render/templates.ts";
import { after, and, not, or, spread, test, toMatch } from "../../../infra/import/condition.ts";
import { liquidText } from "../../../infra/import/draft.ts";
import { SourceError } from "../../../infra/import/mod.ts";
import { tempDir } from "../../support/temp.ts";
import { assertNote, assertRefused, checked, convert, FIXTURES } from "./support.ts";

const runs = (count) => ({ seed: 7, numRuns: count * Number(Deno.env.get("FUZZ") ?? 1) });
const KINDS = {
  "bootptab": "bootptab",
  "pybootd.ini": "pybootd",
  "pixie.yaml": "pixie",
  "dhcpd.conf": "dhcpd",
  "hosts.conf": "dhcpd",
  "dnsmasq.conf": "dnsmasq",
  "dnsmasq-proxy.conf": "dnsmasq",
  "hosts.csv": "csv",
  "dhcpd.leases": "dhcpd-leases",
  "dnsmasq.leases": "dnsmasq-leases",
};
const PIECES = [
  ..."\n\n\"'`\\{}();:,=@#*!$-/ 0\u2028é",
  "{{",
  "{%",
  "}}",
  "*/",
  "__proto__",
  "constructor",
  "255",
  "999999999999",
  "0.0.0.0",
];

for (const [name, kind] of Object.entries(KINDS)) {
  const text = Deno.readTextFileSync(`${FIXTURES}/${name}`);

  Deno.test(`${name} is recognised by its contents, and reads the same as Windows saves it`, () => {
    using dir = tempDir();
    const read = (data) => {
      const { kind, fleet, leases } = checked(dir.write("file", data));
      return { kind, fleet, leases };
    };
    const clean = read(text);
    assert.equal(clean.kind, kind);
    assert.deepEqual(
      read("\ufeff\n" + text.replaceAll("\n", " \r\n").replaceAll("ipxe \r", "ipxe\r").replace(/(}}) \r/g, "$1\r")),
      clean,
    );
    assert.deepEqual(read(Buffer.from("\ufeff" + text, "utf16le").swap16()), clean);
  });

  Deno.test(`property: a damaged ${name} gives a valid fleet or an error that names the file`, () => {
    const words = text.split(/(\s+|[^\w.-])/).filter(Boolean);
    const edit = fc.tuple(
      fc.noBias(fc.nat(words.length - 1)),
      fc.nat(2),
      fc.oneof(fc.constantFrom("", ...PIECES), fc.constantFrom(...words)),
    );
    fc.assert(
      fc.property(fc.array(edit, { minLength: 1, maxLength: 4 }), (edits) => {
        const damaged = [...words];
        for (const [at, length, piece] of edits) damaged.splice(at, length, piece);
        try {
          convert(damaged.join(""), { kind });
        } catch (error) {
          if (!(error instanceof SourceError)) throw new Error(`${error.stack}\n${damaged.join("")}`);
        }
      }),
      runs(60),
    );
  });
}

const awkward = fc.array(fc.constantFrom(...PIECES), { maxLength: 8 }).map((pieces) => `a${pieces.join("")}z`);

Deno.test("property: text from the source stays data in the code, in comments and in Liquid", async () => {
  const templates = new Templates();
  await fc.assert(
    fc.asyncProperty(awkward, async (text) => {
      const { fleet } = checked({
        file: text,
        text: `name,mac,note\nn1,52:54:00:00:00:01,"${text.replaceAll('"', '""')}"`,
      });
      assert.equal(fleet.hosts.n1.vars.note, text);
      assert.equal(await templates.render(liquidText(text), {}, String), text);
    }),
    runs(100),
  );
  assert.deepEqual(Object.keys(convert("boots:\nvars: { __proto__: x }").fleet.vars), ["__proto__"]);
});

Deno.test("property: a simplified condition matches the same clients", () => {
  const leaf = fc.constantFrom(
    ["archCode", 0],
    ["archCode", 7],
    ["vendorClass", "P*"],
    ["vendorClass", "PX*"],
    ["vendorClass", "H"],
    ["mac", "02"],
    ["mac", "02:01"],
  );
  const { formula } = fc.letrec((tie) => ({
    formula: fc.oneof(
      { maxDepth: 3 },
      leaf,
      fc.tuple(fc.constantFrom("and", "or", "not"), tie("formula"), tie("formula")),
    ),
  }));
  const like = (key, value, client) =>
    key === "mac" || /\*$/.test(value) ? client[key].startsWith(value.replace("*", "")) : client[key] === value;
  const truth = ([op, a, b], client) =>
    op === "and"
      ? truth(a, client) && truth(b, client)
      : op === "or"
      ? truth(a, client) || truth(b, client)
      : op === "not"
      ? !truth(a, client)
      : like(op, a, client);
  const build = ([op, a, b]) =>
    op === "not" ? not(build(a)) : b ? (op === "and" ? and : or)([build(a), build(b)]) : test(op, [a]);
  const matches = (match, client) =>
    Object.entries(match).every(([key, value]) =>
      key === "not"
        ? ![value].flat().some((each) => matches(each, client))
        : [value].flat().some((each) => like(key, each, client))
    );
  const clients = [0, 7, 9].flatMap((archCode) =>
    ["P", "PXE", "H", ""].flatMap((vendorClass) =>
      ["02:01", "02:02", "04"].map((mac) => ({ archCode, vendorClass, mac }))
    )
  );
  fc.assert(
    fc.property(formula, formula, (earlier, later) => {
      const rules = spread(after(build(later), [build(earlier)])).map(toMatch);
      for (const client of clients.filter((each) => !truth(earlier, each))) {
        assert.equal(rules.some((match) => matches(match, client)), truth(later, client));
      }
    }),
    runs(300),
  );
});

Deno.test("a file that is too large, binary or of no known kind is refused at once", () => {
  using dir = tempDir({ binary: Uint8Array.of(1, 2, 0, 0, 5), large: "" });
  Deno.truncateSync(`${dir.path}/large`, 33 << 20);
  assert.throws(() => checked(`${dir.path}/large`), /limit is 33554432/);
  assert.throws(() => checked(`${dir.path}/binary`), /not text/);
  assert.throws(() => checked(`${dir.path}/none`), /none: no such file/);
  assertRefused("Dear diary", /--from/);
  assertRefused("# nothing\n", /empty/);
});

Deno.test("a password that is left out is not copied into the notes, and so into the fleet", () => {
  for (
    const text of [
      'authoritative;\nldap-password "hunter2";',
      "[bootpd]\npool_start = 192.0.2.10\n[ldap]\nbind_password = hunter2\nsecret = hunter2\nsecret = hunter2!",
      "[bootpd]\npool_start = 192.0.2.10\n[log]\nurl = http://ops:hunter2@log.example.com/",
    ]
  ) {
    const { code, notes } = convert(text);
    assert.doesNotMatch(code, /hunter2/);
    assertNote(notes, /left out .*\*{8}/);
  }
});

Deno.test("a date that does not exist, and what a web page leaves in YAML, are named", () => {
  assertRefused("lease 192.0.2.5 {\n ends 4 2031/13/45 12:00:00; }", /^in:2: .* is not a time/);
  assertRefused("boots:\u00a0\n  - name: web\nvars: {}", /no-break/, { kind: "pixie" });
});
