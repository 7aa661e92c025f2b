import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { smbConf, smbShareOf, windowsFiles } from "../../../../boot/render/installers/mod.ts";
import { MASK } from "../../../../infra/secrets.ts";
import { contextOf } from "../../../support/installers.ts";
import { testWith } from "../../../support/needs.ts";
import { tempDir } from "../../../support/temp.ts";

const PASSWORD = `a&b<"%c' ü😀]]>`;
const share = { path: "//192.0.2.1/win/11 & 100%", user: "setup", password: PASSWORD };
const UNATTEND = {
  edition: "Windows 11 Pro",
  productKey: "AAAAA-BBBBB-CCCCC-DDDDD-EEEEE",
  disk: 1,
  administratorPassword: PASSWORD,
  users: [{ name: "guest1", password: "" }, { name: "ops", password: PASSWORD, admin: true }],
  domain: { name: "corp.example.com", user: "CORP\\join", password: PASSWORD },
  drivers: ["drivers/nic", "//files/d"],
  packages: ["apps/a's.msi", { path: "apps/b.exe", args: "/S" }, "apps/c.msix"],
  firstLogon: ['echo "x" & echo %TEMP%'],
  skipHardwareChecks: true,
};

const xmlOf = async (unattend, changes) =>
  (await windowsFiles({ share, unattend }, contextOf(changes)))["autounattend.xml"];

/** Evaluates XPath by libxml2, in which `<Name>` stands for an element of any namespace. */
function query(xml, path) {
  const expression = path.replace(/<(\w+)>/g, "*[local-name()='$1']");
  return execFileSync("xmllint", ["--xpath", expression, "-"], { input: xml, encoding: "utf8" }).replace(/\n$/, "");
}

testWith(["xmllint"], "an XML parser reads every password back intact", async () => {
  const xml = await xmlOf(UNATTEND);
  for (
    const path of [
      "<AdministratorPassword>/<Value>",
      "<LocalAccount>[2]/<Password>/<Value>",
      "<AutoLogon>/<Password>/<Value>",
      "<Credentials>/<Password>",
    ]
  ) assert.equal(query(xml, `string(//${path})`), PASSWORD);
  assert.equal(
    query(xml, "//<DriverPaths>//<Path>/text()"),
    "\\\\192.0.2.1\\win\\11 &amp; 100%\\drivers\\nic\n\\\\files\\d",
  );
  assert.equal(query(xml, "concat(//<AutoLogon>/<Username>, //<ComputerName>, //<Credentials>/<Domain>)"), "opsn1CORP");
  assert.ok(query(xml, "string(//<CommandLine>)").length < 1024);
  const base = "\\\\192.0.2.1\\win\\11 & 100%\\apps";
  assert.deepEqual(query(xml, "string(//<FirstLogon>)").split("\n").slice(-5), [
    `Connect-Share '\\\\192.0.2.1\\win' 'setup' 'a&b<"%c'' ü😀]]>'`,
    `Invoke-Program msiexec.exe '/i "${base}\\a''s.msi" /qn /norestart'`,
    `Invoke-Program '${base}\\b.exe' '/S'`,
    `Invoke-Program dism.exe '/Online /Add-ProvisionedAppxPackage /PackagePath:"${base}\\c.msix" /SkipLicense'`,
    `Invoke-Program cmd.exe '/d /s /c "echo "x" & echo %TEMP%"'`,
  ]);
});

testWith(["xmllint"], "the partitions suit the firmware, and no disk is wiped unasked", async () => {
  const layout = async (firmware) =>
    query(
      await xmlOf(UNATTEND, { firmware }),
      "//<CreatePartition>/<Type>/text() | //<Active>/text() | //<InstallTo>/*/text()",
    );
  assert.deepEqual((await layout("uefi")).split("\n"), ["EFI", "MSR", "Primary", "1", "3"]);
  assert.deepEqual((await layout("bios")).split("\n"), ["Primary", "Primary", "true", "1", "2"]);
  assert.equal(
    query(await xmlOf({}), "count(//<DiskConfiguration> | //<InstallTo> | //<AutoLogon> | //<Extensions>)"),
    "0",
  );
  assert.equal(query(await xmlOf({ disk: 0 }), "string(//<Disk>/<DiskID>)"), "0");
  assert.equal(query(await xmlOf({ disk: { minGB: 1 } }), "//<DiskID>/text()"), "unchosen\nunchosen");
  assert.equal(query(await xmlOf({}, { arch: "arm64" }), "count(//<component>[@processorArchitecture!='arm64'])"), "0");
});

testWith(["xmllint"], "values in the operator's XML are escaped, in text and in attributes", async () => {
  const template = `<?xml version="1.0" encoding="utf-16"?>\n<a b='{{ v }}'>é{{ v }}</a>`;
  const xml = await xmlOf({ template }, { vars: { v: PASSWORD } });
  assert.equal(query(xml, "concat(/a/@b, /a)"), `${PASSWORD}é${PASSWORD}`);
});

Deno.test("the files are ASCII with CRLF, under names that wimboot can inject", async () => {
  const files = await windowsFiles({ share, unattend: { ...UNATTEND, disk: { minGB: 100 } } }, contextOf());
  assert.deepEqual(Object.keys(files), ["winpeshl.ini", "bootloom.cmd", "bootloom.vbs", "autounattend.xml"]);
  for (const text of Object.values(files)) assert.match(text, /^([ -~]*\r\n)+$/);
  assert.ok(
    files["bootloom.cmd"].includes('"\\\\192.0.2.1\\win\\11 & 100%%\\setup.exe" /noreboot /unattend:"%~dp0chosen.xml"'),
  );
  assert.ok(files["bootloom.vbs"].includes(`"setup", "a&b<""%c' " & ChrW(252) & "`));
  assert.deepEqual(await windowsFiles({}, contextOf()), {});
  assert.doesNotMatch((await windowsFiles({ share }, contextOf()))["bootloom.cmd"], /unattend/);
});

Deno.test("a machine named after its MAC gets a computer name that fits", async () => {
  const host = { name: "52-54-00-00-00-01", mac: "52:54:00:00:00:01" };
  assert.match(await xmlOf({}, { host }), /<ComputerName>pc-525400000001</);
});

Deno.test("a masked secret passes for a product key", async () => {
  assert.ok((await xmlOf({ productKey: MASK })).includes(`<Key>${MASK}</Key>`));
});

Deno.test("what Windows cannot hold is refused by name, without quoting secrets", async () => {
  for (
    const [settings, message] of [
      [{ share, unattend: { computerName: "sixteen-letters-" } }, /at most 15/],
      [{ share, unattend: { productKey: "hunter2" } }, /productKey is not/],
      [{ share, unattend: { administratorPassword: "hunter2\n" } }, /administratorPassword cannot hold a line break/],
      [{ share, unattend: { users: [{ name: "a/b", password: "hunter2" }] } }, /users\[0\].name/],
      [{ share, unattend: { firstLogon: ["x"] } }, /need a user with admin/],
      [{ share, unattend: { packages: ["a.zip"] } }, /not an MSI/],
      [{ share, unattend: { edition: "a\x01" } }, /XML cannot hold/],
      [{ share: { path: 'C:\\"x' } }, /share.path/],
      [{ share: { path: "//a/b", password: "hunter2" } }, /needs share.user/],
      [{ unattend: {} }, /set share/],
    ]
  ) {
    await assert.rejects(
      () => windowsFiles(settings, contextOf()),
      (error) => message.test(error.message) && !error.message.includes("hunter2"),
    );
  }
});

testWith(["testparm"], "Samba reads the exported shares as read-only", () => {
  const shares = [
    { ...share, folder: "media/win 11; x" },
    { path: "\\\\srv\\WIN\\2025", user: "SRV\\other", folder: "media/win 11; x" },
    { path: "//srv/open", folder: "/srv/open" },
  ].map((each) => smbShareOf(each, "/srv/files"));
  using dir = tempDir({ "smb.conf": smbConf(shares) });
  const value = (section, name) =>
    execFileSync("testparm", ["-s", `--section-name=${section}`, `--parameter-name=${name}`, `${dir.path}/smb.conf`], {
      encoding: "utf8",
      stdio: "pipe",
    }).trim();
  assert.deepEqual(
    [value("win", "path"), value("win", "read only"), value("win", "valid users"), value("open", "guest ok")],
    ["/srv/files/media/win 11; x", "Yes", "setup other", "Yes"],
  );
  assert.equal(smbShareOf(share, "/srv"), undefined);
  assert.throws(() => smbConf([{ name: "a", folder: "/a" }, { name: "A", folder: "/b" }]), /two folders/);
  for (const folder of ["/a\nread only = no", "/a/%U", "/a\\"]) {
    assert.throws(() => smbConf([{ name: "a", folder }]), /folder/);
  }
  assert.throws(() => smbConf([{ name: "Global", folder: "/a" }]), /share name/);
});
