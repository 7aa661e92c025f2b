import assert from "node:assert/strict";
import { checkFleet } from "../../../../boot/preview/check/mod.ts";
import { compileData } from "../../../../infra/compile/mod.ts";
import { formatFault } from "../../../../infra/fault.ts";
import { fleetDir, fleetWith, LAB, MAC, OTHER, testSite } from "../../support.ts";

async function faultsOf(fleet, texts = {}, files = {}) {
  using dir = fleetDir(files);
  const compilation = compileData(structuredClone(fleet), texts, dir.path);
  return [...compilation.faults, ...await checkFleet(compilation)].map(formatFault);
}

async function assertFaults(fleet, ...patterns) {
  const faults = await faultsOf(fleet);
  assert.equal(faults.length, patterns.length, faults.join("\n"));
  for (const pattern of patterns) {
    assert.ok(faults.some((fault) => pattern.test(fault)), `${pattern} is not among:\n${faults.join("\n")}`);
  }
}

const host = (settings, more) => fleetWith({ hosts: { n1: { mac: MAC, profile: "rescue", ...settings } }, ...more });

Deno.test("a sound fleet has no fault", () => assertFaults(fleetWith()));

Deno.test("every fault is reported at once, with its place and a suggestion", () =>
  assertFaults(
    fleetWith({
      profiles: {
        rescue: { type: "linux", kernel: "linuz", args: "role={{ vars.rol }}" },
        odd: { type: "linx" },
        cd: { type: "iso", file: { url: "http://example.com/a.iso" } },
      },
      templates: { a: { extends: "b" }, b: { extends: "a" }, worker: { profile: "rescue", vars: { role: "x" } } },
      hosts: {
        n1: { mac: MAC, ip: "192.0.2.11", extends: "worker" },
        n2: { mac: "52-54-00-00-00-01", ip: "192.0.2.11", extends: "worker", profil: "odd" },
        n3: {
          mac: "52:54:00",
          ip: "10.0.0.1",
          extends: "wroker",
          profile: "rescu",
          options: { "ntp-srever": "x", "mtu": "big" },
        },
      },
    }),
    /^error: profiles.odd.type: "linx" is not allowed here; did you mean "linux"\?$/,
    /^error: profiles.cd.file.sha256: this key is required$/,
    /^error: hosts.n2.profil: unknown key; did you mean "profile"\?$/,
    /^error: hosts.n3.mac: "52:54:00" is not a MAC address/,
    /^error: hosts.n2.mac: duplicate MAC address: 52:54:00:00:00:01 also belongs to host n1/,
    /^error: hosts.n2.ip: duplicate address/,
    /^error: hosts.n3.ip: 10.0.0.1 is outside every network's subnet; use an address in 192.0.2.0\/24/,
    /^error: hosts.n3.extends: there is no template named "wroker"; did you mean "worker"\?$/,
    /^error: hosts.n3.profile: there is no profile named "rescu"; did you mean "rescue"\?$/,
    /^error: hosts.n3.options.ntp-srever: unknown DHCP option; did you mean "ntp-server"\?/,
    /^error: hosts.n3.options.mtu: expected a whole number from 0 to 65535/,
    /^error: templates.a.extends: inheritance cycle: a -> b -> a/,
    /^error: profiles.rescue.kernel: boot file linuz: there is no such file under root; did you mean "linux"\?$/,
    /^error: profiles.rescue: undefined variable: vars.rol \(for host n1 and 1 more\); did you mean "role"\?$/,
  ));

Deno.test("networks are checked", () =>
  assertFaults(
    fleetWith({
      networks: {
        lab: { ...LAB, pool: ["192.0.2.200", "192.0.2.100"], router: "10.0.0.1" },
        half: { subnet: "192.0.2.129/25" },
        office: { subnet: "198.51.100.0/24", mode: "proxy", pool: ["198.51.100.5", "198.51.101.5"] },
      },
    }),
    /lab.pool: .* ends before it starts/,
    /lab.router: 10.0.0.1 is outside the subnet/,
    /half.subnet: .* did you mean "192.0.2.128\/25"/,
    /half.subnet: .* overlaps network lab/,
    /office.pool: a proxy hands out no addresses/,
    /office.pool: .* is outside the subnet/,
  ));

Deno.test("a missing loader is named, with its package", async () => {
  await assertFaults(
    host({}, { loaders: { ipxe: "absent.efi" } }),
    /loaders.ipxe: loader absent.efi: there is no such file/,
  );
  const profiles = { rescue: { type: "linux", kernel: { riscv64: "linux" } } };
  await assertFaults(
    host({ loader: "uki" }, { profiles, loaders: {} }),
    /linuxriscv64.efi.stub is missing; install the package systemd-boot-efi/,
  );
});

Deno.test("a chain that cannot work is refused", async () => {
  const profiles = { ...fleetWith().profiles, pick: { type: "menu", items: ["rescue"] } };
  await assertFaults(host({ loader: "grub", httpBoot: "https" }), /^error: .*HTTPS, which GRUB cannot do/);
  await assertFaults(
    host({ loader: "uki", profile: "pick" }, { profiles }),
    /^error: .*type menu, which the loader uki cannot start/,
  );
  await assertFaults(host({ loader: "pxelinux", imgverify: true }), /^error: .*imgverify needs iPXE/);
  await assertFaults(host({ httpBoot: "https" }), /^error: .*this iPXE was built without HTTPS/);
  await assertFaults(
    host({ loader: "grub" }, { networks: { lab: { subnet: LAB.subnet, mode: "proxy" } } }),
    /^warning: .*shim and GRUB read the other/,
  );
  await assertFaults(
    fleetWith({ unknownHosts: { profile: "rescue", loader: "uki" } }),
    /^error: .*cannot depend on who the machine says it is/,
    /^warning: .*the stub is not an EFI program/,
  );
});

Deno.test("an install that could happen by accident is pointed out", async () => {
  const wipe = { type: "linux", kernel: "linux", kickstart: { disk: "sda", repo: "http://example.com/os" } };
  const profiles = { wipe, pick: { type: "menu", items: ["wipe"], default: "wipe", timeout: 5 } };
  await assertFaults(host({ profile: null, install: "wipe" }, { profiles }));
  await assertFaults(
    host({ profile: "pick" }, { profiles }),
    /^warning: hosts.n1: profile wipe can erase a disk, and would do so at every network boot/,
  );
  await assertFaults(
    fleetWith({ profiles, hosts: {}, templates: { t: { install: "wipe" } }, unknownHosts: { extends: "t" } }),
    /only a declared host can install/,
  );
});

Deno.test("menus are checked, and what only a submenu reaches is rendered too", async () => {
  const profiles = {
    deep: { type: "linux", kernel: "linux", args: "{{ vars.none }}" },
    sub: { type: "menu", items: ["deep"] },
    rescue: { type: "menu", items: ["sub"] },
  };
  await assertFaults(host({}, { profiles }), /profiles.deep: undefined variable: vars.none/);
  const faulty = {
    rescue: { type: "menu", items: ["other", { profile: "rescue", login: true }], default: "others" },
    other: { type: "menu", items: ["absent"], timeout: 1 },
  };
  await assertFaults(
    host({}, { profiles: faulty }),
    /in a circle: rescue -> rescue/,
    /did you mean "other"/,
    /nobody can log in/,
    /no profile named "absent"/,
    /timeout: /,
  );
});

Deno.test("a secret that a format cannot hold is refused without being shown", async () => {
  const fleet = fleetWith({
    profiles: { rescue: { type: "linux", kernel: "linux", args: "t={{ vars.t }}" } },
    hosts: { n2: { mac: OTHER, profile: "rescue", vars: { t: { secret: { file: "t" } } } } },
  });
  assert.deepEqual(await faultsOf(fleet, {}, { t: 'hun"ter2' }), [
    'error: profiles.rescue: a kernel command line cannot hold a double quote, as in "********" (for host n2)',
  ]);
  assert.match((await faultsOf(fleet)).join(), /^warning: cannot read the secret file t/);
});

Deno.test("a fleet that would not do what it seems to is pointed out", async () => {
  const two = { lab: { ...LAB, vars: { v: 1 } }, far: { subnet: "198.51.100.0/24" } };
  const usesVar = { rescue: { type: "linux", kernel: "linux", args: "v={{ vars.v }}" } };
  const cases = [
    [host({ install: "disk" }), /^error: .*would never end/],
    [host({ install: "rescue" }), /^warning: profiles.rescue: nothing tells this install step how to report/],
    [
      fleetWith({ hosts: {}, rules: [{ match: { firmware: "bios" }, hosts: "declared", install: "rescue" }] }),
      /^error: .*only on mac and uuid/,
    ],
    [
      fleetWith({ rules: [{ match: { client: "bios" }, profile: "rescue" }] }),
      /^warning: .*stops matching once iPXE runs/,
    ],
    [fleetWith({ rules: [{ match: { mac: MAC }, ignore: true }] }), /^warning: .*names host n1/],
    [
      fleetWith({ hosts: {}, networks: two, profiles: usesVar, unknownHosts: { profile: "rescue" } }),
      /^warning: .*vars.v, on network far/,
    ],
    [
      fleetWith({ render: { a: "{{ hots.name }}" } }),
      /^warning: render.a: no machine can render this: undefined variable: hots/,
    ],
    [fleetWith({ vars: { t: { secret: "TOKEN" } } }), /^error: vars.t: a secret is written as/],
    [
      host({}, { profiles: { rescue: { type: "linux", kernel: { amd64: "linux" } } } }),
      /amd64: unknown key; did you mean "x86_64"/,
    ],
    [
      host({}, { profiles: { rescue: { type: "linux", kernel: "https://example.com/linux" } } }),
      /is written as \{ url, sha256 \}$/,
    ],
    [
      host({}, { profiles: { rescue: { type: "chain", url: "boot.example.com", erasesDisk: false } } }),
      /did you mean "http:\/\/boot.example.com"/,
    ],
    [host({}, { networks: { lab: { subnet: LAB.subnet } } }), /^warning: .*can get no address/],
  ];
  for (const [fleet, pattern] of cases) await assertFaults(fleet, pattern);
});

Deno.test("a receiver that would get no events is warned of", async () => {
  await assertFaults(fleetWith({ notify: { udp: "[2001:db8::9]:5140", kinds: ["install.finished", "fleet"] } }));
  await assertFaults(
    fleetWith({
      notify: [{ udp: "192.0.2.9:70000" }, { udp: "192.0.2.9:0" }, {
        url: "http://example.com:0/",
        kinds: ["instal.due"],
      }],
    }),
    /^warning: notify\[0\].udp: nothing can be sent to "192.0.2.9:70000"/,
    /^warning: notify\[1\].udp: nothing can be sent/,
    /^warning: notify\[2\].url: nothing can be sent to port 0/,
    /^warning: notify\[2\].kinds: no event of kind "instal" is sent; did you mean "install"/,
  );
});

Deno.test("a hostname that DNS would not take is warned of", async () => {
  for (const hostname of ["n1", "N-1.example.com.", null]) await assertFaults(host({ hostname }));
  for (const hostname of ["my pc", "a_b", "-a", "a-.b", "a..b", "x".repeat(64)]) {
    await assertFaults(host({ hostname }), /^warning: hosts.n1.hostname: this is not a valid DNS name/);
  }
});

Deno.test("boards that boot only by U-Boot need no iPXE", async () => {
  // No distribution's iPXE is looked for on 32-bit ARM, so this holds whatever is installed.
  const profiles = { rescue: { ...fleetWith().profiles.rescue, arch: "arm" } };
  await assertFaults(
    host({}, { profiles }),
    /^warning: hosts.n1: .*loader ipxe.*only by U-Boot, set loader: "pxelinux"/,
  );
  await assertFaults(host({ loader: "pxelinux" }, { profiles }));
  await assertFaults(fleetWith({ profiles, hosts: {}, rules: [{ match: { client: "uboot" }, profile: "rescue" }] }));
});

Deno.test("a host that an earlier check has proven is not rendered, and the others are", async () => {
  using dir = fleetDir({});
  const broken = { profile: "rescue", args: "{{ vars.absent }}" };
  const fleet = fleetWith({ hosts: { n1: { mac: MAC, ...broken }, n2: { mac: OTHER, ...broken } } });
  const faults = await checkFleet(compileData(fleet, {}, dir.path), { isProven: ({ name }) => name === "n1" });
  assert.match(faults.map(formatFault).join("\n"), /^error: hosts.n2.args: .*vars.absent;[^\n]*$/);
});

Deno.test("every undefined name is reported, where it was written", async () => {
  const profiles = {
    rescue: { type: "linux", kernel: "linux", args: ["a={{ vars.a }}{{ host.nmae }}", "b={{ var.x }}{{ host.ip6 }}"] },
    own: { type: "script", template: "own.ipxe", erasesDisk: false },
    odd: { type: "script", script: "{{ host.name | upcas }}" },
  };
  const templates = { t: { args: "{{ vars.b }}" }, spare: { rootPath: "{{ oops" } };
  const hosts = { n1: { mac: MAC, extends: "t", profile: "rescue" }, n2: { mac: OTHER, profile: "own" } };
  const texts = { "own.ipxe": "#!ipxe\n{{ vars.c }}\n{% for x in vars.d %}{% endfor %}{{ vars.e.f | upcase }}" };
  const unset = "set it in vars, or give it a | default";
  assert.deepEqual(await faultsOf(fleetWith({ profiles, templates, hosts }), texts), [
    'error: profiles.odd: undefined filter: upcas; did you mean "upcase"?',
    'error: templates.spare.rootPath: output "{{ oops" not closed',
    `error: profiles.rescue: undefined variable: vars.a (for host n1); ${unset}`,
    'error: profiles.rescue: undefined variable: host.nmae (for host n1); did you mean "name"?',
    'error: profiles.rescue: undefined variable: var (for host n1); did you mean "vars"?',
    "error: profiles.rescue: undefined variable: host.ip6 (for host n1); this machine has none; give it a | default",
    `error: templates.t.args: undefined variable: vars.b (for host n1); ${unset}`,
    `error: profiles.own: template own.ipxe: undefined variable: vars.c, line:2, col:4 (for host n2); ${unset}`,
    `error: profiles.own: template own.ipxe: undefined variable: vars.d, line:3, col:13 (for host n2); ${unset}`,
    `error: profiles.own: template own.ipxe: undefined variable: vars.e, line:3, col:37 (for host n2); ${unset}`,
  ]);
});

Deno.test("TFTP settings that cannot work are pointed out", async () => {
  const rewrite = [{ from: "a/*", to: "b/*" }, { from: "a", to: "../b" }, { from: "a", to: "*/b" }];
  await assertFaults(
    fleetWith({ tftp: { multicast: { groups: "10.0.0.0/24" }, singlePort: true, rewrite } }),
    /^error: tftp.multicast.groups: 10.0.0.0\/24 is not a multicast range/,
    /^warning: tftp.multicast: with singlePort/,
    /^warning: tftp.rewrite\[1\].to: no path with/,
    /^warning: tftp.rewrite\[2\].to: it has more \*/,
  );
});

Deno.test("a server at a loopback address, and a card that is listed twice, are pointed out", async () => {
  await assertFaults(
    host({ mac: [MAC, MAC] }, { networks: { lab: { ...LAB, serverAddress: "127.0.0.1", dns: "127.0.0.53" } } }),
    /^error: hosts.n1.mac: .* is listed twice/,
    /^warning: networks.lab.serverAddress: 127.0.0.1 is a local address/,
    /^warning: networks.lab.dns: /,
  );
});

Deno.test("a file that is no ISO is reported, though its profile has a kernel or no host", async () => {
  const profiles = { rescue: { type: "linux", kernel: "linux", iso: "initrd" }, cd: { type: "iso", file: "initrd" } };
  await assertFaults(
    fleetWith({ profiles }),
    /^error: profiles.rescue.iso: initrd: this is not an ISO/,
    /^warning: profiles.cd.file: initrd: this is not an ISO/,
  );
  await using site = await testSite(fleetWith({ profiles }));
  assert.match((await site.get(`/boot/${MAC}`)).text, /this is not an ISO/);
});

Deno.test("what would fail only once a machine has booted is pointed out", async () => {
  const profile = (rescue, settings) => host(settings, { profiles: { rescue } });
  const windows = { type: "windows", wimboot: "linux", wim: "initrd", share: { path: "//srv/win" } };
  const cases = [
    [host({ args: `key=${"k".repeat(2100)}` }), /^warning: profiles.rescue: the kernel arguments are longer than 2047/],
    [host({ args: `key=${"k".repeat(2000)}` })],
    [profile({ type: "file", folder: "pi/{{ host.name }}" }), /^warning: profiles.rescue.folder: .* no folder pi\/n1/],
    [profile({ type: "file", folder: "pi/{{ host.nme }}" }), /^error: .*undefined variable: host.nme/],
    [profile({ type: "file", folder: "l" })],
    [
      host({ options: { "root-path": "/{{ host.name }}" } }),
      /^warning: .*root-path: an option's value is not a template.*rootPath/,
    ],
    [profile({ ...windows, unattend: { timezone: "Europe/Oslo" } }), /^error: .*is not a Windows time zone/],
    [fleetWith({ root: "http://127.0.0.1:1/", tftp: { listing: true } }), /^warning: tftp.listing: /],
  ];
  for (const [fleet, ...patterns] of cases) await assertFaults(fleet, ...patterns);
  assert.deepEqual(await faultsOf(fleetWith(), {}, { "files/initrd": "" }), [
    "warning: profiles.rescue.initrd: boot file initrd is empty",
  ]);
});

Deno.test("a receiver that asks for an outcome which its kind does not have is warned of", () =>
  assertFaults(
    fleetWith({ notify: { udp: "192.0.2.9:5140", kinds: ["install.finshed", "ready.now", "dhcp.ack", "ready"] } }),
    /^warning: notify.kinds: no event of kind "install" has the outcome "finshed"; did you mean "finished"/,
    /^warning: notify.kinds: no event of kind "ready" has the outcome "now"; .*write "ready" alone/,
  ));

Deno.test("a malformed subnet is reported once, and not for each address in it", async () => {
  const lab = { ...LAB, subnet: "192.0.2.0/99", subnet6: "2001:db8::" };
  await assertFaults(
    host({ ip: "192.0.2.11", ip6: "2001:db8::11" }, { networks: { lab } }),
    /^error: networks.lab.subnet: /,
    /^error: networks.lab.subnet6: /,
  );
});

Deno.test("a menu that holds itself is not followed, even when only its unknown key is reported", () =>
  assertFaults(
    host({}, {
      profiles: { rescue: { type: "menu", items: ["rescue"], default: "rescue", timeout: 1, colour: "red" } },
    }),
    /^error: profiles.rescue.colour: unknown key/,
  ));

Deno.test("a profile must have the keys that its type needs", () =>
  assertFaults(
    fleetWith({ hosts: {}, profiles: { a: { type: "linux" }, b: { type: "san", target: "aoe:e0.0", file: "linux" } } }),
    /^error: profiles.a: a linux profile needs kernel or iso$/,
    /^error: profiles.b: a san profile needs exactly one of target, file$/,
  ));
