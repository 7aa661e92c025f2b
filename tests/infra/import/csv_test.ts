import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readCsv } from "../../../infra/csv.ts";
import { tempDir } from "../../support/temp.ts";
import { assertNote, assertRefused, checked, convert, FIXTURES } from "./support.ts";

const CLEAN = Deno.readTextFileSync(`${FIXTURES}/hosts.csv`);
const HOSTS = {
  n1: { extends: ["worker"], mac: "52:54:00:00:00:01", ip: "192.0.2.11", vars: { rack: "r1", owner: "Zoë" } },
  n2: {
    extends: ["worker"],
    mac: "52:54:00:00:ab:02",
    ip: "192.0.2.12",
    vars: { rack: "r2", owner: "Café, upstairs" },
  },
  n3: { mac: "52:54:00:00:ab:03", vars: { rack: "r2" } },
};

Deno.test("a fleet file reads a host list directly", () => {
  assert.deepEqual(readCsv(`${FIXTURES}/hosts.csv`), HOSTS);
  assert.deepEqual(readCsv(new URL("fixtures/hosts.csv", import.meta.url)), HOSTS);
});

Deno.test("a host list gives the same hosts however it was saved", () => {
  using dir = tempDir();
  const split = (delimiter) => CLEAN.replace(/,(?! )/g, delimiter);
  const forms = {
    bom: "\ufeff" + CLEAN.replaceAll("\n", "\r\n"),
    utf16: Buffer.from("\ufeff" + split("\t"), "utf16le"),
    windows1252: Buffer.from(CLEAN, "latin1"),
    semicolons: "sep=;\n" + split(";"),
    title: "MAC addresses,,,\n\n" + CLEAN.replaceAll("\n", "\n,,,\n\n"),
    titles: CLEAN.replace(/.*/, "Host Name, MAC Address, IP Address, TEMPLATE, Rack, Owner"),
    macs: CLEAN.replace("52:54:00:00:00:01", '="525400000001"').replace("52:54:00:00:ab:02", "5254.0000.AB02")
      .replace("52:54:00:00:ab:03", "52-54-0-0-AB-3"),
  };
  for (const [name, data] of Object.entries(forms)) {
    assert.deepEqual(checked(dir.write(name, data)).fleet.hosts, HOSTS, name);
  }
  assertNote(checked(`${dir.path}/windows1252`).notes, /:2: .*Windows-1252/);
});

Deno.test("a fault in a host list names its line and its cause", () => {
  assertRefused(`${CLEAN}n4,5.254E+11`, /^in:5: .*spreadsheet/);
  assertRefused(`${CLEAN}n4,52:54:00:00:00:01`, /^in:5: .*also on line 2/);
  assertRefused(`${CLEAN}n4,52:54:00:00:00:04,192.0.2.010`, /^in:5: .*octal/);
  assertRefused(`${CLEAN}n4,52:54:00:00:00:04,,,r1,Café, upstairs`, /^in:5: .*beyond the last column/);
  assertRefused(`${CLEAN}"n4,52:54:00:00:00:04\n\n`, /^in:5: .*not closed/);
  assertRefused("n1,52:54:00:00:00:01", /no header row/, { kind: "csv" });
});

Deno.test("a name that a fleet cannot hold is changed, with a note", () => {
  const { fleet, notes } = convert("name,mac\nFront Désk,52:54:00:00:00:01\n,52:54:00:00:00:02");
  assert.deepEqual(Object.keys(fleet.hosts), ["Front-Desk", "52-54-00-00-00-02"]);
  assertNote(notes, /^in:2: .*Front-Desk/);
});
