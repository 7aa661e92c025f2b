import assert from "node:assert/strict";
import { exportsFile, hostsFile, smbFile } from "../../../../boot/preview/export/mod.ts";
import { compileData } from "../../../../infra/compile/mod.ts";
import { formatFault, hasErrors } from "../../../../infra/fault.ts";
import { FleetIndex } from "../../../../infra/fleet_index.ts";

const LAB = { subnet: "192.0.2.0/24", subnet6: "2001:db8::/64", domain: "example.com" };
const linux = (more) => ({ type: "linux", kernel: "linux", ...more });
const host = (n, more) => ({ mac: `52:54:00:00:00:0${n}`, ip: `192.0.2.1${n}`, ...more });
const entries = ({ text }) =>
  text.replaceAll(",sync,no_root_squash,no_subtree_check", "").split("\n").filter((line) => /^[^#]/.test(line));

function indexOf(fleet) {
  const { compiled, faults } = compileData({ networks: { lab: LAB }, ...fleet }, {}, "/srv/fleet");
  assert.ok(!hasErrors(faults), faults.map(formatFault).join("\n"));
  return new FleetIndex(compiled);
}

Deno.test("each folder that a host may mount is exported to its address, and nothing else is", async () => {
  const index = indexOf({
    profiles: {
      own: linux({ nfsRoot: "192.0.2.9:/export/{{ host.name }},vers=4" }),
      shared: linux({ nfsRoot: "192.0.2.9:/export/live/,ro", tinyCore: { nfsmount: "192.0.2.9:/tce:no-ping" } }),
      pick: { type: "menu", items: ["shared"] },
      station: { type: "file", name: "192.0.2.8:/boot/sun/vmunix" },
      kernel: linux({ nfsRoot: "/tftpboot/%s" }),
    },
    hosts: {
      a: host(1, { profile: "own" }),
      b: host(2, { profile: "pick" }),
      c: host(3, { profile: "shared", rootPath: "iscsi:192.0.2.9::::iqn.x:c" }),
      d: host(4, { profile: "station", rootPath: 'nfs://192.0.2.8/my "root" #1' }),
      e: host(5, { profile: "kernel", rootPath: "tftp://192.0.2.1/freebsd" }),
      f: host(6, { rootPath: "/static/freebsd", quirks: "www-server" }),
    },
  });
  assert.deepEqual(entries(await exportsFile(index, ["192.0.2.9"])), [
    "/export/a 192.0.2.11(rw)",
    "/export/live 192.0.2.12(ro) 192.0.2.13(ro)",
    "/tce 192.0.2.12(rw) 192.0.2.13(rw)",
  ]);
  assert.deepEqual(entries(await exportsFile(index, ["192.0.2.8", "self"])), [
    String.raw`/my\040\042root\042\040\0431 192.0.2.14(rw)`,
    "/boot/sun 192.0.2.14(ro)",
    "/tftpboot/192.0.2.15 192.0.2.15(rw)",
  ]);
  assert.match((await exportsFile(index)).warnings.join(), /several servers \(192.0.2.9, 192.0.2.8, self\)/);
  await assert.rejects(() => exportsFile(index, ["nas"]), /nothing is mounted from nas/);
});

Deno.test("a machine with no reserved address gets its subnet a read-only export, or a warning", async () => {
  const exported = await exportsFile(indexOf({
    networks: { lab: { subnet: LAB.subnet } },
    profiles: { live: linux({ nfsRoot: "/live" }), own: linux({ nfsRoot: "/export/{{ host.name }}" }) },
    hosts: { a: { mac: "52:54:00:00:00:01", profile: "own" } },
    rules: [{ match: { arch: "arm64" }, profile: "own" }],
    unknownHosts: { profile: "live" },
  }));
  assert.deepEqual(entries(exported), ["/export/a 192.0.2.0/24(ro)", "/live 192.0.2.0/24(ro)"]);
  assert.match(exported.warnings.join("\n"), /host a has no reserved address[^]*an undeclared machine is left out/);
});

Deno.test("the hosts file has each reserved address under the name that DHCP gives", () => {
  const hosts = {
    a: host(1, { ip6: "2001:DB8::11" }),
    b: host(2, { hostname: "web" }),
    c: { mac: "52:54:00:00:00:03" },
  };
  assert.deepEqual(entries(hostsFile(indexOf({ hosts }))), [
    "192.0.2.11\ta.example.com a",
    "2001:db8::11\ta.example.com a",
    "192.0.2.12\tweb.example.com web b",
  ]);
});

Deno.test("smb.conf shares a Windows profile's folder under root", async () => {
  const profile = {
    type: "windows",
    wimboot: "wimboot",
    wim: "boot.wim",
    share: { path: "//192.0.2.1/win", folder: "w11" },
  };
  assert.match(
    (await smbFile(indexOf({ profiles: { profile } }))).text,
    /^\[win\]\n {2}path = \/srv\/fleet\/files\/w11$/m,
  );
  assert.match((await smbFile(indexOf({}))).warnings[0], /no windows profile/);
});

Deno.test("a share's templates are rendered for the hosts that use it", async () => {
  const share = { path: "//{{ vars.server }}/{{ vars.release }}", user: "setup", folder: "win/{{ vars.release }}" };
  const fleet = {
    vars: { server: "192.0.2.1" },
    profiles: { win: { type: "windows", wimboot: "wimboot", wim: "boot.wim", share, vars: { release: "w11" } } },
    hosts: { a: host(1, { install: "win" }), b: host(2, { install: "win", vars: { release: "w10" } }), c: host(3) },
  };
  const sharesOf = async (fleet) => (await smbFile(indexOf(fleet))).text.match(/^\[w.*\n.*/gm);
  const [w11, w10] = ["w11", "w10"].map((name) => `[${name}]\n  path = /srv/fleet/files/win/${name}`);
  assert.deepEqual(await sharesOf(fleet), [w11, w10]);
  assert.deepEqual(await sharesOf({ ...fleet, hosts: {} }), [w11]);
  await assert.rejects(() => sharesOf({ ...fleet, vars: {} }), /profile win: undefined variable: vars.server/);
});

Deno.test("the server's whole disk is never exported, and no NFS root is passed over in silence", async () => {
  const exported = await exportsFile(indexOf({
    profiles: { top: linux({ nfsRoot: "192.0.2.9:/{{ vars.folder }}" }), odd: linux({ nfsRoot: "export/b" }) },
    hosts: { a: host(1, { profile: "top", vars: { folder: "" } }), b: host(2, { profile: "odd" }) },
  }));
  assert.deepEqual(entries(exported), []);
  assert.match(
    exported.warnings.join("\n"),
    /^host a mounts \/, which is left out.*\nhost b .*"export\/b" is neither.*$/,
  );
});

Deno.test("two hosts under one name are warned of", () => {
  const { warnings } = hostsFile(
    indexOf({ hosts: { a: host(1, { ip6: "2001:db8::11" }), b: host(2, { hostname: "A" }) } }),
  );
  assert.deepEqual(warnings, ["hosts a and b are both named a.example.com"]);
});

const SECOND = "52:54:00:00:01:01";
const TWO_CARDS = host(1, { mac: [host(1).mac, SECOND] });
const forHosts = (match, settings) => ({ hosts: "declared", match, ...settings });

Deno.test("what a host mounts by its second card, or by a rule on how it boots, is exported", async () => {
  const rules = [
    forHosts({ mac: SECOND }, { rootPath: "/second" }),
    forHosts({ arch: "arm64" }, { rootPath: "/{{ host.arch }}" }),
    forHosts({ firmware: "bios" }, { rootPath: "/{{ vars.old }}" }),
    forHosts({ archCode: 0 }, { vars: { old: "legacy" } }),
  ];
  assert.deepEqual(entries(await exportsFile(indexOf({ hosts: { a: TWO_CARDS }, rules }))), [
    "/arm64 192.0.2.11(rw)",
    "/legacy 192.0.2.11(rw)",
    "/second 192.0.2.11(rw)",
  ]);
});

Deno.test("what a rule gives to one UUID, or to all but one MAC, is exported to no other host", async () => {
  const [uuid, undeclared] = ["00112233-4455-6677-8899-aabbccddeeff", "00112233-4455-6677-8899-aabbccddee00"];
  const rules = [
    forHosts({ uuid }, { rootPath: "/own" }),
    forHosts({ uuid: undeclared }, { rootPath: "/private" }),
    forHosts({ not: { mac: host(2).mac } }, { rootPath: "/rest" }),
  ];
  const hosts = { a: host(1, { uuid }), b: host(2) };
  assert.deepEqual(entries(await exportsFile(indexOf({ hosts, rules }))), [
    "/own 192.0.2.11(rw)",
    "/rest 192.0.2.11(rw)",
  ]);
});

Deno.test("a share that only a second card reaches is exported, or left out with a warning", async () => {
  const exported = (path, settings) =>
    smbFile(indexOf({
      profiles: { win: { type: "windows", wimboot: "w", wim: "w", share: { path, folder: "{{ vars.release }}" } } },
      hosts: { a: TWO_CARDS, b: host(2, { install: "win", vars: { release: "w10" } }) },
      rules: [forHosts({ mac: SECOND }, { install: "win", ...settings })],
    }));
  const summary = ({ text, warnings }) => [...text.match(/^\[w.*/gm), ...warnings].join(" ");
  const [own, vars] = ["//srv/{{ vars.release }}", { release: "w11" }];
  assert.equal(summary(await exported(own, { vars })), "[w10] [w11]");
  assert.match(
    summary(await exported(own)),
    /^\[w10\] host a is left out by card 2: .*undefined variable: vars.release/,
  );
  assert.match(summary(await exported("//srv/win", { vars })), /^\[win\] host a is left out by card 2: .*two folders/);
});
