import assert from "node:assert/strict";
import { tempDir } from "../../support/temp.ts";
import { assertNote, assertRefused, checked, convert } from "./support.ts";

const SUBNET = "subnet 192.0.2.0 netmask 255.255.255.0";
const inSubnet = (body, top = "") => convert(`${top}${SUBNET} {\n${body}\n}`);

Deno.test("a group becomes a template that holds its hosts' boot file", () => {
  const { fleet } = inSubnet(`group rack { filename "a"; use-host-decl-names on;
    host one { hardware ethernet 2:0:0:0:0:1; fixed-address 192.0.2.11; } }`);
  assert.deepEqual(fleet.templates, { rack: { profile: "a" } });
  assert.deepEqual(fleet.hosts, { one: { extends: ["rack"], mac: "02:00:00:00:00:01", ip: "192.0.2.11" } });
});

Deno.test("the usual tests become matches", () => {
  const top = "option arch code 93 = unsigned integer 16;\n";
  for (
    const [test, match] of [
      ["option arch =00:07", { archCode: 7 }],
      ["option pxe-system-type != 00:00", { not: { archCode: 0 } }],
      ["option arch = encode-int(16, 16)", { archCode: 16 }],
      ['substring (option vendor-class-identifier, 15, 5) = "00007"', { vendorClass: "???????????????00007*" }],
      ['exists user-class and (option user-class = "iPXE" or option user-class = "gPXE")', {
        userClass: ["iPXE", "gPXE"],
      }],
      ['option vendor-class-identifier ~= "^PXE"', { vendorClass: "PXE*" }],
      ['binary-to-ascii(16, 8, ":", substring(hardware, 1, 3)) = "b8:27:eb"', { mac: "b8:27:eb" }],
    ]
  ) {
    assert.deepEqual(
      inSubnet(`if ${test} { filename "a"; }`, top).fleet.rules,
      [{ match, hosts: "all", profile: "a" }],
      test,
    );
  }
});

Deno.test("a later statement wins over an earlier if", () => {
  assert.deepEqual(inSubnet('if exists user-class { filename "a"; }\nfilename "b";').fleet.rules, [{
    match: {},
    hosts: "all",
    profile: "b",
  }]);
});

Deno.test("a placeholder is inherited and a loopback server is dropped, and both are flagged", () => {
  const { fleet, notes } = inSubnet(
    'filename "real.0";\nhost a { hardware ethernet 2:0:0:0:0:1;\nfilename "<<inherit>>";\nnext-server 127.0.0.1; }',
  );
  assert.deepEqual(fleet.profiles, { "real.0": { type: "file", name: "real.0" } });
  assert.equal(fleet.rules[0].hosts, "all");
  assertNote(notes, /^in:4: .*<<inherit>>.*placeholder/);
  assertNote(notes, /^in:5: .*127.0.0.1.*loopback/);
});

Deno.test("options of a space travel in their carrier", () => {
  const top =
    `option space ipxe; option ipxe-encap code 175 = encapsulate ipxe; option ipxe.no-pxedhcp code 176 = unsigned integer 8;
    option space pxelinux; option pxelinux.configfile code 209 = text;`;
  const { fleet } = inSubnet(
    'option ipxe.no-pxedhcp 1; site-option-space "pxelinux"; option pxelinux.configfile "cfg";',
    top,
  );
  assert.deepEqual(Object.values(fleet.networks)[0].options, { 175: { hex: "b00101" }, "pxelinux-configfile": "cfg" });
});

Deno.test("what has no equivalent is reported, and a key's secret is not repeated", () => {
  const { notes, code } = inSubnet(
    'range 192.0.2.5 192.0.2.255;\non commit { execute("/bin/x"); }\nif option host-name = "x" { filename "a"; }\nkey k { secret "hunter2"; };',
  );
  for (const pattern of [/^in:2: .*192.0.2.254/, /^in:3: .*on commit/, /^in:4: .*host-name/, /^in:5: .*key k/]) {
    assertNote(notes, pattern);
  }
  assert.ok(!code.includes("hunter2"));
});

Deno.test("a MAC or an address that is declared twice is kept once", () => {
  const host = (name, last, ip) =>
    `host ${name} { hardware ethernet 2:0:0:0:0:${last}; fixed-address 192.0.2.${ip}; }\n`;
  const { fleet, notes } = inSubnet(host("a", 1, 11) + host("b", 1, 12) + host("c", 2, 11));
  assert.deepEqual(Object.entries(fleet.hosts).map(([name, { ip }]) => [name, ip]), [["a", "192.0.2.11"], [
    "c",
    undefined,
  ]]);
  assertNote(notes, /^in:4: .*192.0.2.11.*line 2/);
});

Deno.test("an include is found beside a copied file, and a fault in it names that file", () => {
  using dir = tempDir({
    "dhcpd.conf": `${SUBNET} {}\ninclude "/nowhere/more.conf";\ninclude "gone";`,
    "more.conf": "option routers 192.0.2.1;",
  });
  const { fleet, notes } = checked(`${dir.path}/dhcpd.conf`);
  assert.equal(Object.values(fleet.networks)[0].router, "192.0.2.1");
  assertNote(notes, /dhcpd.conf:3: .*no such file/);
  dir.write("more.conf", '\ninclude "more.conf";');
  assert.throws(() => checked(`${dir.path}/dhcpd.conf`), /more.conf:2: .*includes itself/);
});

Deno.test("a fault in a dhcpd.conf names its line", () => {
  assertRefused(`${SUBNET} {\noption routers 192.0.2.1\nfilename "a";\n}`, /^in:2: expected ";"/);
  assertRefused(`${SUBNET} {\nfilename "a;\n}`, /^in:2: a quoted string/);
  assertRefused(`\n${SUBNET} {\n`, /^in:2: .*not closed/);
  assertRefused(`${SUBNET} {\n}\n}`, /^in:3: .*closes nothing/);
  assertRefused(`${SUBNET} {\nrange 198.51.100.1 198.51.100.9; }`, /^in:2: .*no declared subnet/);
  assertRefused("group {\n".repeat(100_000), /^in:32: .*32 deep/);
  assertRefused(`${SUBNET} { if ${"(".repeat(100_000)} {} }`, /^in:1: .*32 deep/);
});

Deno.test("allow booting does not admit unknown clients, and a host's own allow beats a wider deny", () => {
  assert.deepEqual(inSubnet("deny unknown-clients; allow booting;").fleet.unknownHosts, { ignore: true });
  const { fleet } = inSubnet("deny booting; host a { hardware ethernet 2:0:0:0:0:1; allow booting; }");
  assert.deepEqual(fleet.rules, [{
    name: "ignored",
    match: { not: { mac: "02:00:00:00:00:01" } },
    hosts: "all",
    ignore: true,
  }]);
});

Deno.test("what a host's block cannot keep is reported", () => {
  const { notes } = convert(`option space ipxe; option ipxe-options code 175 = encapsulate ipxe;
    option ipxe.no-pxedhcp code 176 = unsigned integer 8; option ipxe.keep-san code 8 = unsigned integer 8;
    option ipxe.no-pxedhcp 1; subnet 192.0.2.0 netmask 255.255.255.0 { }
    host a { hardware ethernet 52:54:00:00:00:01; option ipxe.keep-san 1; }
    host b { hardware ethernet 52:54:00:00:00:02; ping-check off; }`);
  assertNote(notes, /^in:4: .*sub-options of option 175 from one block only/);
  assertNote(notes, /^in:5: left out "ping-check off"/);
});

Deno.test("a host that is denied booting under a condition is ignored under it", () => {
  const { fleet } = convert(`subnet 192.0.2.0 netmask 255.255.255.0 { range 192.0.2.100 192.0.2.110; }
    host a { hardware ethernet 52:54:00:00:00:01; if option user-class = "iPXE" { deny booting; } }
    group { if option user-class = "gPXE" { deny booting; } host b { hardware ethernet 52:54:00:00:00:02; } }`);
  assert.deepEqual(fleet.rules.map(({ match, ignore }) => [match, ignore]), [
    [{ mac: "52:54:00:00:00:01", userClass: "iPXE" }, true],
    [{ mac: "52:54:00:00:00:02", userClass: "gPXE" }, true],
  ]);
});

Deno.test("a switch becomes rules, and a case without break falls through", () => {
  const { fleet } = inSubnet(
    String.raw`switch (option arch) {
      case "\x00\x10":
        option tftp-server-name "t";
      case "\x00\x07": case 00:09 :
        filename "a.efi";
        break;
      default:
        filename "b.0";
    }`,
    "option arch code 93 = unsigned integer 16;",
  );
  assert.deepEqual(fleet.rules.map(({ match, profile, options }) => [match, profile ?? options]), [
    [{ archCode: [16, 7, 9] }, "a.efi"],
    [{ archCode: 16 }, { "tftp-server-name": "t" }],
    [{}, "b.0"],
  ]);
  assertRefused(`${SUBNET} { switch (option user-class) {\nfilename "a"; } }`, /in:2: expected "case VALUE:"/);
});

Deno.test("branches that boot the same file become one rule", () => {
  const { fleet } = inSubnet(`if option pxe-system-type = 00:07 { filename "a"; }
    elsif option pxe-system-type = 00:09 { filename "a"; } else { filename "b"; }`);
  assert.deepEqual(fleet.rules.map(({ match }) => match), [{ archCode: [7, 9] }, {}]);
});

Deno.test("a host that OMAPI wrote keeps its boot file, next server and name", () => {
  const { fleet } = inSubnet(`host w { dynamic; hardware ethernet 2:0:0:0:0:1; supersede server.filename = "a";
    supersede server.next-server = c0:00:02:02; supersede host-name = "w.example.com"; }`);
  assert.deepEqual(fleet.hosts.w, { mac: "02:00:00:00:00:01", hostname: "w.example.com", profile: "a" });
  assert.deepEqual(fleet.profiles.a, { type: "file", name: "a", server: "192.0.2.2" });
});

Deno.test("option spaces hold in inner blocks, and the usual guard does not hide a longer request list", () => {
  const { fleet } = inSubnet(
    `if exists dhcp-parameter-request-list {
      option dhcp-parameter-request-list = concat(option dhcp-parameter-request-list, d1); }
    host w { hardware ethernet 2:0:0:0:0:1; option p.file "w"; option v.a "x"; }`,
    `option space p; option p.file code 209 = text; site-option-space "p";
    option space v; option v.a code 1 = text; vendor-option-space v;`,
  );
  assert.deepEqual(fleet.hosts.w.options, {
    "pxelinux-configfile": "w",
    "vendor-encapsulated-options": { hex: "010178" },
  });
  assert.deepEqual(fleet.rules, [{ match: {}, hosts: "all", quirks: ["all-options"] }]);
});

Deno.test("settings that host after host repeats become a template, which wins over the host's group", () => {
  const host = (n) =>
    `host n${n} { hardware ethernet 2:0:0:0:0:${n}; filename "a"; option routers 192.0.2.1; option root-path "/${n}"; }`;
  const { fleet } = inSubnet(`${host(1)} ${host(2)} group g { option routers 192.0.2.2; ${host(3)}
    host other { hardware ethernet 2:0:0:0:0:9; } }`);
  assert.deepEqual(fleet.templates.a, { profile: "a", options: { routers: "192.0.2.1" } });
  assert.deepEqual(fleet.hosts.n3, { extends: ["g", "a"], mac: "02:00:00:00:00:03", options: { "root-path": "/3" } });
});
